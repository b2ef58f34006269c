//! Checks an experiment's parameters, and fills in its default sizes.

use super::experiment::Experiment;
use crate::lab::report::phrases;
use crate::{Error, FilterPolicy, MAX_VALUE_BYTES, Result};

/// A device is some ten times slower than the page cache, so it gets a tenth of the lookups.
const DIRECT_SLOWDOWN: u64 = 10;
/// A smaller memtable would not fill one block.
pub const MIN_MEMTABLE_BYTES: usize = 4 << 10;

/// How much an experiment does.
#[derive(Clone, Copy)]
pub struct Sizes {
    /// The keys that are stored.
    pub keys: u64,
    /// The lookups, or operations, that are measured for each row.
    pub lookups: u64,
}

impl Experiment {
    /// Checks all parameters, and returns the sizes that were set, or else the `defaults`.
    pub(crate) fn checked_sizes(&self, defaults: Sizes) -> Result<Sizes> {
        self.check_store_parameters()?;

        let keys = self.keys.unwrap_or(defaults.keys);
        check_count("keys", keys, Self::MAX_KEYS)?;

        let lookups = match self.lookups {
            Some(lookups) => lookups,
            None if self.direct_reads => defaults.lookups / DIRECT_SLOWDOWN,
            None => defaults.lookups,
        };
        check_count("lookups", lookups, Self::MAX_LOOKUPS)?;

        Ok(Sizes { keys, lookups })
    }

    /// Checks the filters, and the sizes of values and memtables.
    pub(crate) fn check_store_parameters(&self) -> Result<()> {
        FilterPolicy::bloom(self.bits_per_key).validate()?;
        for policy in &self.filters {
            policy.validate()?;
        }
        if !self.filters.is_empty() {
            check_count("filters", self.filters.len() as u64, Self::MAX_FILTERS as u64)?;
        }

        if let Some(bytes) = self.value_bytes
            && bytes > MAX_VALUE_BYTES
        {
            return Err(size_error("the value size must be at most", MAX_VALUE_BYTES, bytes));
        }
        if let Some(bytes) = self.memtable_bytes
            && bytes < MIN_MEMTABLE_BYTES
        {
            let rule = "the memtable size must be at least";
            return Err(size_error(rule, MIN_MEMTABLE_BYTES, bytes));
        }
        Ok(())
    }
}

/// Refuses a `count` outside 1 to `max`. The error calls it `what`.
pub fn check_count(what: &str, count: u64, max: u64) -> Result<()> {
    if !(1..=max).contains(&count) {
        let count = phrases::count(count);
        let max = phrases::count(max);
        return Err(Error::invalid(format!("{what} must be from 1 to {max}, not {count}")));
    }
    Ok(())
}

fn size_error(rule: &str, limit: usize, bytes: usize) -> Error {
    let limit = phrases::count(limit as u64);
    let bytes = phrases::count(bytes as u64);
    Error::invalid(format!("{rule} {limit} bytes, not {bytes}"))
}
