//! What theory expects of lookups in a store.

use std::collections::HashMap;
use std::path::PathBuf;

use crate::{Keyspace, Outcome, Result};

/// The limits on how many lookups are sampled for an expectation.
const MIN_SAMPLED_LOOKUPS: usize = 100;
const MAX_SAMPLED_LOOKUPS: usize = 10_000;
/// A sampled lookup takes a step for each table, so a store of many tables gets a smaller sample.
const MAX_SAMPLED_STEPS: usize = 2_000_000;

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
        let rates = false_positive_rates(keyspace);
        let affordable = MAX_SAMPLED_STEPS / rates.len().max(1);
        let sample_size = affordable.clamp(MIN_SAMPLED_LOOKUPS, MAX_SAMPLED_LOOKUPS);

        let mut lookups = 0.0;
        let mut certain_reads = 0.0;
        let mut misses = 0.0;
        let mut wasted_reads = 0.0;
        for key in keys.take(sample_size) {
            lookups += 1.0;
            for step in keyspace.explain(key)?.steps {
                // A step without a table is in a memtable.
                let Some(table) = step.table else { continue };
                match step.outcome {
                    Outcome::OutsideKeyRange => {}
                    Outcome::Skipped | Outcome::FalsePositive => {
                        misses += 1.0;
                        wasted_reads += rates.get(&table).unwrap_or(&1.0);
                    }
                    // The table has the key, or no filter in memory.
                    _ => certain_reads += 1.0,
                }
            }
        }

        Ok(Self {
            false_positive_rate: if misses > 0.0 { Some(wasted_reads / misses) } else { None },
            reads_per_lookup: (certain_reads + wasted_reads) / lookups,
        })
    }
}

/// The rate of each table's filter, by the table's path.
fn false_positive_rates(keyspace: &Keyspace) -> HashMap<PathBuf, f64> {
    let mut rates = HashMap::new();
    for table in keyspace.tables() {
        let rate = match table.info.filter {
            Some(filter) => filter.false_positive_rate,
            None => 1.0,
        };
        rates.insert(table.info.path, rate);
    }
    rates
}
