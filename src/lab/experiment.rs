//! What all experiments have in common: their parameters, their stores and their progress.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::fixture::{Contents, Fixture};
use super::keys::Keys;
use super::measure::{Measurement, measure};
use super::report::{Report, Row, Value};
use crate::{Db, Error, FilterPolicy, Options, Result};

/// Lookups run in rounds of this many. In between, progress is told and filter memory may move.
pub(super) const ROUND_LOOKUPS: u64 = 8_192;
/// A device is some ten times slower than the page cache.
const DIRECT_SLOWDOWN: u64 = 10;

type OnProgress = dyn Fn(&str, u64, u64) + Send + Sync;

/// The parameters of an experiment, and the methods that run one.
///
/// Parameters are checked before any work is done. Methods that take a `scratch` directory, which
/// must exist, build their stores inside it and remove them again.
#[derive(Clone)]
#[must_use]
pub struct Experiment {
    pub(super) keys: Option<u64>,
    pub(super) lookups: Option<u64>,
    pub(super) bits_per_key: f64,
    pub(super) seed: u64,
    pub(super) direct_reads: bool,
    pub(super) absent_share: f64,
    pub(super) threads: usize,
    on_progress: Arc<OnProgress>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            keys: None,
            lookups: None,
            bits_per_key: 10.0,
            seed: 1,
            direct_reads: false,
            absent_share: 0.0,
            threads: 1,
            on_progress: Arc::new(|_, _, _| {}),
        }
    }
}

impl Experiment {
    /// The most keys that an experiment stores. It keeps them all in memory.
    pub const MAX_KEYS: u64 = 100_000_000;
    /// The most lookups for one row of a report.
    pub const MAX_LOOKUPS: u64 = 1_000_000_000;
    /// The most threads for a workload.
    pub const MAX_THREADS: usize = 256;

    /// How many keys are stored: at least 1. Each experiment has its own default.
    pub fn keys(self, keys: u64) -> Self {
        Self { keys: Some(keys), ..self }
    }

    /// How many lookups, or operations, are measured for each row: at least 1. Each experiment
    /// has its own default.
    pub fn lookups(self, lookups: u64) -> Self {
        Self { lookups: Some(lookups), ..self }
    }

    /// The filters' bits per key, where those are not what is varied. The default is 10.
    pub fn bits_per_key(self, bits_per_key: f64) -> Self {
        Self { bits_per_key, ..self }
    }

    /// What all keys and choices follow from. The default is 1.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Whether stores are opened with [`Options::direct_reads`]. Off by default.
    pub fn direct_reads(self, direct_reads: bool) -> Self {
        Self { direct_reads, ..self }
    }

    /// For [`ycsb`](Self::ycsb): the share of plain reads, from 0 to 1, that ask for an absent
    /// key. The default is 0, as in YCSB itself.
    pub fn absent_share(self, absent_share: f64) -> Self {
        Self { absent_share, ..self }
    }

    /// For [`ycsb`](Self::ycsb): how many threads share the operations. The default is 1.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Is told now and then what is being done, how many of its steps are done, and of how many.
    pub fn on_progress(self, tell: impl Fn(&str, u64, u64) + Send + Sync + 'static) -> Self {
        Self { on_progress: Arc::new(tell), ..self }
    }

    /// The numbers of keys and of lookups, given their defaults, once all parameters are checked.
    pub(super) fn sizes(&self, keys: u64, lookups: u64) -> Result<(u64, u64)> {
        FilterPolicy::bloom(self.bits_per_key).validate()?;
        let lookups = if self.direct_reads { lookups / DIRECT_SLOWDOWN } else { lookups };
        Ok((
            check_count("keys", self.keys.unwrap_or(keys), Self::MAX_KEYS)?,
            check_count("lookups", self.lookups.unwrap_or(lookups), Self::MAX_LOOKUPS)?,
        ))
    }

    /// No cache hides a read, and no thread's timing changes a count.
    pub(super) fn options(&self) -> Options {
        let mut options = Options::default().cache_bytes(0).direct_reads(self.direct_reads);
        options.background_threads = false;
        options
    }

    pub(super) fn generate(&self, count: u64, value_bytes: usize) -> Contents<[u8; 16]> {
        let generator = Keys::new(self.seed);
        let mut keys: Vec<_> = (0..count).map(|index| generator.present(index)).collect();
        keys.sort_unstable_by_key(|&key| u128::from_be_bytes(key));
        Contents::new(keys, value_bytes)
    }

    pub(super) fn build<K: AsRef<[u8]>>(
        &self,
        scratch: &Path,
        contents: &Contents<K>,
        policy: FilterPolicy,
    ) -> Result<Fixture> {
        let label = format!("Building the store ({})", filter_name(policy));
        let stage = self.stage(label, contents.keys.len() as u64);
        Fixture::build(scratch, contents, self.options(), policy, &stage)
    }

    /// Measures the next `count` of `keys`, which is at least 1.
    pub(super) fn look_up(
        &self,
        db: &Db,
        label: &str,
        count: u64,
        mut keys: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Result<Measurement> {
        let stage = self.stage(format!("Looking up ({label})"), count);
        let mut total = measure(db, keys.by_ref().take(0))?;
        for done in (0..count).step_by(ROUND_LOOKUPS as usize) {
            let round = ROUND_LOOKUPS.min(count - done);
            total = total.plus(measure(db, keys.by_ref().take(round as usize))?);
            // In place of the timer of a store that has its threads.
            db.wait_idle()?;
            stage.advance(round);
        }
        Ok(total)
    }

    pub(super) fn stage(&self, label: String, steps: u64) -> Stage<'_> {
        (self.on_progress)(&label, 0, steps);
        Stage { tell: &*self.on_progress, label, steps, done: Mutex::new(0) }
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

impl fmt::Debug for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Experiment")
            .field("keys", &self.keys)
            .field("lookups", &self.lookups)
            .field("bits_per_key", &self.bits_per_key)
            .field("seed", &self.seed)
            .field("direct_reads", &self.direct_reads)
            .field("absent_share", &self.absent_share)
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}

/// One stretch of an experiment, whose progress is told.
pub(super) struct Stage<'a> {
    tell: &'a OnProgress,
    label: String,
    steps: u64,
    done: Mutex<u64>,
}

impl Stage<'_> {
    pub fn advance(&self, steps: u64) {
        // No steps done would look like the start of another stage.
        if steps == 0 {
            return;
        }
        let mut done = self.done.lock();
        *done += steps;
        (self.tell)(&self.label, *done, self.steps);
    }
}

pub(super) fn filter_name(policy: FilterPolicy) -> String {
    policy.kind().map_or("none".into(), |kind| kind.to_string())
}

pub(super) fn check_count(what: &str, count: u64, most: u64) -> Result<u64> {
    if !(1..=most).contains(&count) {
        let [count, most] = [count, most].map(Value::Count);
        return Err(Error::invalid(format!("{what} must be from 1 to {most}, not {count}")));
    }
    Ok(count)
}
