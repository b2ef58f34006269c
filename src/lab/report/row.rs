//! The figures of a report, by name.

use std::fmt::{self, Display};

use serde_json::{Value as Json, json};

use crate::Stats;
use crate::lab::measure::Measurement;
use crate::lab::theory::Estimate;

/// One figure. It displays as people read it, and [`Value::to_json`] keeps all its digits.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Missing,
    Flag(bool),
    Text(String),
    Count(u64),
    Difference(i64),
    /// A number that names something, and so is shown without separators.
    Label(u64),
    List(Vec<usize>),
    /// A number that was chosen, shown as it is.
    Setting(f64),
    /// A number that was measured, shown to at least three digits.
    Number(f64),
    /// A fraction, shown as a percentage.
    Rate(f64),
}

impl Value {
    pub fn to_json(&self) -> Json {
        match self {
            Self::Missing => Json::Null,
            Self::Flag(flag) => json!(flag),
            Self::Text(text) => json!(text),
            Self::Count(count) | Self::Label(count) => json!(count),
            Self::Difference(difference) => json!(difference),
            Self::List(numbers) => json!(numbers),
            Self::Setting(number) | Self::Number(number) | Self::Rate(number) => json!(number),
        }
    }

    pub fn number(&self) -> Option<f64> {
        self.to_json().as_f64()
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Missing => f.write_str("-"),
            Self::Flag(flag) => f.write_str(if flag { "on" } else { "off" }),
            Self::Text(ref text) => f.write_str(text),
            Self::Count(count @ ..1000) | Self::Label(count) => write!(f, "{count}"),
            Self::Count(count) => write!(f, "{},{:03}", Self::Count(count / 1000), count % 1000),
            Self::Difference(difference) => {
                let sign = if difference < 0 { "-" } else { "" };
                write!(f, "{sign}{}", Self::Count(difference.unsigned_abs()))
            }
            Self::List(ref numbers) => {
                f.write_str(&numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(" "))
            }
            Self::Setting(number) => write!(f, "{number}"),
            Self::Number(number @ 100.0..) => Self::Count(number.round() as u64).fmt(f),
            Self::Number(number) => write!(f, "{number:.*}", decimals(number)),
            Self::Rate(rate) => write!(f, "{:.*}%", decimals(rate * 100.0), rate * 100.0),
        }
    }
}

/// Enough for three digits, and at least two, so that 99.96% does not pass for all.
fn decimals(number: f64) -> usize {
    if number > 0.0 { (2.0 - number.log10().floor()).clamp(2.0, 12.0) as usize } else { 2 }
}

macro_rules! value_from {
    ($($type:ty => $variant:ident),*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from!(bool => Flag, &str => Text, String => Text, u64 => Count, i64 => Difference);
value_from!(f64 => Number);

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Missing, Into::into)
    }
}

/// Values in order, under the names that JSON and CSV give them.
#[derive(Clone, Debug, Default)]
pub struct Row(pub Vec<(String, Value)>);

impl Row {
    pub fn get(&self, field: &str) -> &Value {
        self.0.iter().find(|(name, _)| name == field).map_or(&Value::Missing, |(_, value)| value)
    }

    /// NaN if it has no such number.
    pub fn number(&self, field: &str) -> f64 {
        self.get(field).number().unwrap_or(f64::NAN)
    }

    pub fn set(&mut self, field: &str, value: impl Into<Value>) {
        match self.0.iter_mut().find(|(name, _)| name == field) {
            Some(entry) => entry.1 = value.into(),
            None => self.0.push((field.into(), value.into())),
        }
    }

    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.set(field, value);
        self
    }

    /// Adds `field` and the three that go with it: see [`companions`].
    pub fn with_estimate(
        self,
        field: &str,
        unit: fn(f64) -> Value,
        measured: Option<Estimate>,
        expected: Option<f64>,
    ) -> Self {
        let [low, high, theory] = companions(field);
        self.with(field, measured.map(|estimate| unit(estimate.value)))
            .with(&low, measured.map(|estimate| unit(estimate.low)))
            .with(&high, measured.map(|estimate| unit(estimate.high)))
            .with(&theory, expected.map(unit))
    }

    pub fn with_rate(self, measured: Option<Estimate>, expected: Option<f64>) -> Self {
        self.with_estimate("false_positive_rate", Value::Rate, measured, expected)
    }

    pub fn with_reads(self, cost: &Measurement) -> Self {
        self.with("disk_reads", cost.disk_reads)
            .with("kernel_reads", cost.kernel.map(|kernel| kernel.read_calls))
            .with("device_read_bytes", cost.kernel.map(|kernel| kernel.device_read_bytes))
    }

    pub fn with_memory(self, stats: &Stats) -> Self {
        let bits_per_key = stats.filter_bytes as f64 * 8.0 / stats.table_entries.max(1) as f64;
        self.with("filter_bytes", stats.filter_bytes).with("memory_bits_per_key", bits_per_key)
    }

    pub fn to_json(&self) -> Json {
        self.0.iter().map(|(name, value)| (name.clone(), value.to_json())).collect()
    }
}

/// The fields for the two ends of a figure's confidence interval, and for what theory expects.
pub fn companions(field: &str) -> [String; 3] {
    [format!("{field}_low"), format!("{field}_high"), format!("expected_{field}")]
}

/// What stands above a field's column.
pub fn heading(field: &str) -> String {
    let heading = match field {
        "share_avoided" => "avoided",
        "net_reads_avoided" => "net avoided",
        "filter_move_reads" => "move reads",
        "device_read_bytes" => "device bytes",
        "memory_bits_per_key" => "bits in memory",
        "false_positive_rate" => "false-positive rate",
        "reads_per_1000_lookups" => "reads per 1,000 lookups",
        "operations_per_second" => "ops per second",
        "reads_per_operation" => "reads per op",
        "reads_per_1000_scans" => "reads per 1,000 scans",
        "empty_share" => "empty",
        "false_positive_cache" => "remembering",
        "false_positive_cache_hits" => "remembered",
        "range_filter_skips" => "range skips",
        "ns_per_operation" => "ns per op",
        "p50_ns" => "p50 ns",
        "p99_ns" => "p99 ns",
        "p999_ns" => "p99.9 ns",
        _ if field.ends_with("_low") => "95% from",
        _ if field.ends_with("_high") => "to",
        _ if field.starts_with("expected_") => "theory",
        _ => return field.replace('_', " "),
    };
    heading.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_shown_as_people_read_them() {
        assert_eq!(Value::Difference(-1_002_003).to_string(), "-1,002,003");
        assert_eq!(Value::Number(12_345.6).to_string(), "12,346");
        assert_eq!(Value::Rate(0.9996).to_string(), "99.96%");
        assert_eq!(Value::Rate(0.000_001_234).to_string(), "0.000123%");
    }
}
