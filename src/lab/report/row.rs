//! The figures of a report, by name.

use serde_json::Value as Json;

use super::fields::{EstimateFields, RATE};
use super::value::Value;
use crate::Stats;
use crate::lab::measure::{Estimate, Measurement};

/// Named values, in the order in which they were first set.
#[derive(Clone, Debug, Default)]
pub struct Row {
    fields: Vec<Field>,
}

#[derive(Clone, Debug)]
pub struct Field {
    /// As in JSON and CSV.
    pub name: String,
    pub value: Value,
}

impl Row {
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    pub fn get(&self, name: &str) -> &Value {
        match self.fields.iter().find(|field| field.name == name) {
            Some(field) => &field.value,
            None => &Value::Missing,
        }
    }

    pub fn has(&self, name: &str) -> bool {
        *self.get(name) != Value::Missing
    }

    /// NaN if it has no such number.
    pub fn number(&self, name: &str) -> f64 {
        self.get(name).number().unwrap_or(f64::NAN)
    }

    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        let value = value.into();
        match self.fields.iter_mut().find(|field| field.name == name) {
            Some(field) => field.value = value,
            None => self.fields.push(Field { name: name.into(), value }),
        }
    }

    pub fn remove(&mut self, name: &str) {
        self.fields.retain(|field| field.name != name);
    }

    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.set(name, value);
        self
    }

    /// Adds a measured figure and its [`EstimateFields`]. `unit` says how they are shown.
    pub fn with_estimate(
        self,
        name: &str,
        unit: fn(f64) -> Value,
        measured: Option<Estimate>,
        expected: Option<f64>,
    ) -> Self {
        let fields = EstimateFields::of(name);
        self.with(name, measured.map(|estimate| unit(estimate.value)))
            .with(&fields.low, measured.map(|estimate| unit(estimate.low)))
            .with(&fields.high, measured.map(|estimate| unit(estimate.high)))
            .with(&fields.expected, expected.map(unit))
    }

    /// Adds the false-positive rate, with its interval and its theory.
    pub fn with_rate(self, measured: Option<Estimate>, expected: Option<f64>) -> Self {
        self.with_estimate(RATE, Value::Rate, measured, expected)
    }

    /// Adds the reads that the store counted, and those that the kernel did.
    pub fn with_reads(self, cost: &Measurement) -> Self {
        self.with("disk_reads", cost.disk_reads)
            .with("kernel_reads", cost.kernel.map(|kernel| kernel.read_calls))
            .with("device_read_bytes", cost.kernel.map(|kernel| kernel.device_read_bytes))
    }

    /// Adds the memory that the store's filters take.
    pub fn with_memory(self, stats: &Stats) -> Self {
        let bits_per_key = stats.filter_bytes as f64 * 8.0 / stats.table_entries.max(1) as f64;
        self.with("filter_bytes", stats.filter_bytes).with("memory_bits_per_key", bits_per_key)
    }

    pub fn to_json(&self) -> Json {
        self.fields.iter().map(|field| (field.name.clone(), field.value.to_json())).collect()
    }
}
