//! What theory expects, and how far a measurement can be trusted.

use std::collections::HashMap;

use crate::{Keyspace, Outcome, Result};

/// The standard deviations that hold 95% of a normal distribution.
const Z_95: f64 = 1.959_964;
/// How many lookups are traced for an expectation, and about how many steps they may come to.
const MAX_TRACES: usize = 10_000;
const MAX_STEPS: usize = 2_000_000;

/// A measured figure and its 95% confidence interval.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// Wilson's interval, which stays sound with few hits or none. `None` without trials.
    pub fn of_share(hits: u64, trials: u64) -> Option<Self> {
        Self::of_weight(hits as f64, trials as f64)
    }

    /// The same, for hits and a count of trials that need not be whole.
    pub fn of_weight(hits: f64, count: f64) -> Option<Self> {
        let square = Z_95 * Z_95;
        let value = hits / count;
        let middle = (hits + square / 2.0) / (count + square);
        let reach = Z_95 * (hits * (1.0 - value) + square / 4.0).sqrt() / (count + square);
        (count > 0.0).then(|| Self {
            value,
            low: (middle - reach).clamp(0.0, value),
            high: (middle + reach).clamp(value, 1.0),
        })
    }

    pub fn exactly(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, low: self.low * factor, high: self.high * factor }
    }
}

/// What the sizes of a store's filters predict for some lookups, with no cache.
pub struct Expectation {
    /// `None` if no filter is asked about a key that its table lacks.
    pub false_positive_rate: Option<f64>,
    pub reads_per_lookup: f64,
}

impl Expectation {
    /// Tables differ in their rates, so each counts as often as a sample of `keys` reaches it.
    /// What the filters answer plays no part.
    pub fn of(keyspace: &Keyspace, keys: impl Iterator<Item: AsRef<[u8]>>) -> Result<Self> {
        let rates: HashMap<_, _> = (keyspace.tables().into_iter().map(|table| table.info))
            .map(|info| (info.path, info.filter.map_or(1.0, |filter| filter.false_positive_rate)))
            .collect();
        let (mut lookups, mut sure_reads, mut misses, mut wasted) = (0.0, 0.0, 0.0, 0.0);
        for key in keys.take((MAX_STEPS / rates.len().max(1)).clamp(100, MAX_TRACES)) {
            lookups += 1.0;
            for step in keyspace.explain(key)?.steps {
                match (step.table, step.outcome) {
                    (None, _) | (_, Outcome::OutsideKeyRange) => {}
                    (Some(table), Outcome::Skipped | Outcome::FalsePositive) => {
                        misses += 1.0;
                        wasted += rates.get(&table).unwrap_or(&1.0);
                    }
                    // The table has the key, or no filter in memory.
                    _ => sure_reads += 1.0,
                }
            }
        }
        Ok(Self {
            false_positive_rate: (misses > 0.0).then(|| wasted / misses),
            reads_per_lookup: (sure_reads + wasted) / lookups,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_of_no_hits_still_has_width() {
        let Estimate { value, low, high } = Estimate::of_share(0, 100).unwrap();
        assert_eq!((value, low), (0.0, 0.0));
        assert!((high - Z_95 * Z_95 / (100.0 + Z_95 * Z_95)).abs() < 1e-12);
        assert!(Estimate::of_share(0, 0).is_none());
    }

    #[test]
    fn each_end_of_the_interval_is_1_96_of_its_deviations_from_the_measurement() {
        let Estimate { value, low, high } = Estimate::of_share(81, 263).unwrap();
        for end in [low, high] {
            let deviation = (end * (1.0 - end) / 263.0).sqrt();
            assert!(((value - end).abs() / deviation - 1.96).abs() < 1e-3);
        }
    }
}
