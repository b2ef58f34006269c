//! What all experiments make of their parameters: limits, filters, options and rounds of lookups.

use super::experiment::Experiment;
use super::measure::{Measurement, measure_in};
use super::progress::Stage;
use super::report::{Report, Row, Value};
use super::spelling::spell;
use crate::{Compression, Db, Error, FilterPolicy, Keyspace, MAX_VALUE_BYTES, Options, Result};

/// Lookups run in rounds of this many. In between, progress is told and filter memory may move.
pub(super) const ROUND_LOOKUPS: u64 = 8_192;
/// A device is some ten times slower than the page cache.
const DIRECT_SLOWDOWN: u64 = 10;
/// A smaller memtable would not fill one block.
pub(super) const MIN_MEMTABLE_BYTES: usize = 4 << 10;

/// A kind of filter, given its bits per key.
pub(super) type Kind = fn(f64) -> FilterPolicy;
pub(super) const ALL_KINDS: [Kind; 3] =
    [FilterPolicy::classic, FilterPolicy::bloom, FilterPolicy::ribbon];

impl Experiment {
    /// The numbers of keys and of lookups, given their defaults, once all parameters are checked.
    pub(super) fn sizes(&self, keys: u64, lookups: u64) -> Result<(u64, u64)> {
        self.check()?;
        let lookups = if self.direct_reads { lookups / DIRECT_SLOWDOWN } else { lookups };
        Ok((
            check_count("keys", self.keys.unwrap_or(keys), Self::MAX_KEYS)?,
            check_count("lookups", self.lookups.unwrap_or(lookups), Self::MAX_LOOKUPS)?,
        ))
    }

    pub(super) fn check(&self) -> Result<()> {
        FilterPolicy::bloom(self.bits_per_key).validate()?;
        self.filters.iter().try_for_each(FilterPolicy::validate)?;
        check_count("filters", self.filters.len().max(1) as u64, Self::MAX_FILTERS as u64)?;
        let refuse = |rule: &str, limit: usize, bytes: usize| {
            let [limit, bytes] = [limit, bytes].map(|bytes| Value::Count(bytes as u64));
            Err(Error::invalid(format!("{rule} {limit} bytes, not {bytes}")))
        };
        match (self.value_bytes, self.memtable_bytes) {
            (Some(bytes), _) if bytes > MAX_VALUE_BYTES => {
                refuse("the value size must be at most", MAX_VALUE_BYTES, bytes)
            }
            (_, Some(bytes)) if bytes < MIN_MEMTABLE_BYTES => {
                refuse("the memtable size must be at least", MIN_MEMTABLE_BYTES, bytes)
            }
            _ => Ok(()),
        }
    }

    /// The filters that were added, or else the `usual` ones.
    pub(super) fn policies(&self, usual: &[Kind]) -> Vec<FilterPolicy> {
        match self.filters.is_empty() {
            true => usual.iter().map(|kind| kind(self.bits_per_key)).collect(),
            false => distinct(self.filters.iter().copied()),
        }
    }

    /// No filter, and then [`policies`](Self::policies).
    pub(super) fn policies_after_none(&self, usual: &[Kind]) -> Vec<FilterPolicy> {
        distinct([FilterPolicy::none()].into_iter().chain(self.policies(usual)))
    }

    /// What a report calls `policy`.
    pub(super) fn name(&self, policy: FilterPolicy) -> String {
        spell(policy, self.bits_per_key)
    }

    /// No cache hides a read, and no thread's timing changes a count.
    pub(super) fn options(&self) -> Options {
        let mut options = Options::default().cache_bytes(0).direct_reads(self.direct_reads);
        options.background_threads = false;
        options.compression(Compression::None).false_positive_cache(false)
    }

    /// Measures the next `count` of `keys`, which is at least 1.
    pub(super) fn look_up(
        &self,
        db: &Db,
        label: &str,
        count: u64,
        keys: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Result<Measurement> {
        self.look_up_in(db, &db.default_keyspace(), label, count, keys)
    }

    pub(super) fn look_up_in(
        &self,
        db: &Db,
        keyspace: &Keyspace,
        label: &str,
        count: u64,
        mut keys: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Result<Measurement> {
        let stage = self.stage(format!("Looking up ({label})"), count);
        let mut total = measure_in(db, keyspace, keys.by_ref().take(0))?;
        for done in (0..count).step_by(ROUND_LOOKUPS as usize) {
            let round = ROUND_LOOKUPS.min(count - done);
            total = total.plus(measure_in(db, keyspace, keys.by_ref().take(round as usize))?);
            // In place of the timer of a store that has its threads.
            db.wait_idle()?;
            stage.advance(round);
        }
        Ok(total)
    }

    pub(super) fn stage(&self, label: String, steps: u64) -> Stage<'_> {
        Stage::start(&*self.on_progress, label, steps)
    }

    /// An empty report with the parameters that all experiments have.
    pub(super) fn report(&self, name: &str, title: &str, keys: u64, lookups: u64) -> Report {
        let parameters = Row::default()
            .with("keys", keys)
            .with("lookups", lookups)
            .with("bits_per_key", Value::Setting(self.bits_per_key))
            .with("seed", Value::Label(self.seed))
            .with("direct_reads", self.direct_reads);
        Report::new(name, title, parameters)
    }

    pub(super) fn page_cache_note(&self) -> &'static str {
        match self.direct_reads {
            true => "Reads bypassed the page cache, so each was a read of the device.",
            false => "Reads may have come from the page cache; --direct sends them to the device.",
        }
    }
}

/// The first of each, in their order.
pub(super) fn distinct(policies: impl IntoIterator<Item = FilterPolicy>) -> Vec<FilterPolicy> {
    let mut seen = Vec::new();
    for policy in policies {
        if !seen.contains(&policy) {
            seen.push(policy);
        }
    }
    seen
}

pub(super) fn check_count(what: &str, count: u64, most: u64) -> Result<u64> {
    if !(1..=most).contains(&count) {
        let [count, most] = [count, most].map(Value::Count);
        return Err(Error::invalid(format!("{what} must be from 1 to {most}, not {count}")));
    }
    Ok(count)
}
