//! The parameters that all experiments share.

use std::fmt;
use std::sync::Arc;

use super::progress::{ProgressCallback, Stage};
use crate::FilterPolicy;

/// The parameters of an experiment, and the methods that run one.
///
/// Parameters are checked before any work is done. Methods that take a `scratch` directory, which
/// must exist, build their stores inside it and remove them again.
#[derive(Clone)]
#[must_use]
pub struct Experiment {
    pub(crate) keys: Option<u64>,
    pub(crate) lookups: Option<u64>,
    pub(crate) bits_per_key: f64,
    pub(crate) filters: Vec<FilterPolicy>,
    pub(crate) value_bytes: Option<usize>,
    pub(crate) memtable_bytes: Option<usize>,
    pub(crate) cache_bytes: Option<usize>,
    pub(crate) seed: u64,
    pub(crate) direct_reads: bool,
    pub(crate) absent_share: f64,
    pub(crate) threads: usize,
    pub(crate) on_progress: Arc<ProgressCallback>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            keys: None,
            lookups: None,
            bits_per_key: 10.0,
            filters: Vec::new(),
            value_bytes: None,
            memtable_bytes: None,
            cache_bytes: None,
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
    /// The most filters that are compared at once.
    pub const MAX_FILTERS: usize = 16;

    /// How many keys are stored: at least 1. Each experiment has its own default.
    pub fn keys(self, keys: u64) -> Self {
        Self { keys: Some(keys), ..self }
    }

    /// How many lookups, or operations, are measured for each row: at least 1. Each experiment
    /// has its own default.
    pub fn lookups(self, lookups: u64) -> Self {
        Self { lookups: Some(lookups), ..self }
    }

    /// The bits per key of an experiment's usual filters, where those are not what is varied.
    /// The default is 10.
    pub fn bits_per_key(self, bits_per_key: f64) -> Self {
        Self { bits_per_key, ..self }
    }

    /// Adds a filter to compare. If any is added, they take the place of the experiment's usual
    /// ones. A row without a filter stays, where the others are measured against it.
    pub fn filter(mut self, policy: FilterPolicy) -> Self {
        self.filters.push(policy);
        self
    }

    /// The size of each value, up to [`MAX_VALUE_BYTES`](crate::MAX_VALUE_BYTES). Each
    /// experiment has its own default.
    pub fn value_bytes(self, value_bytes: usize) -> Self {
        Self { value_bytes: Some(value_bytes), ..self }
    }

    /// The stores' memtable size, at least 4,096. A store is then filled by flushes of that size,
    /// and takes the shape that they give it. By default it has five sorted runs.
    pub fn memtable_bytes(self, memtable_bytes: usize) -> Self {
        Self { memtable_bytes: Some(memtable_bytes), ..self }
    }

    /// For [`ycsb`](Self::ycsb) and [`trace`](Self::trace): the size of the block cache. By
    /// default it holds a tenth of YCSB's records, and is off for a trace.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes: Some(cache_bytes), ..self }
    }

    /// The seed from which all keys and choices are made. The default is 1.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Whether stores are opened with [`direct_reads`](crate::Options::direct_reads). Off by
    /// default.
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

    /// Calls `tell` now and then with what is being done, how many of its steps are done, and
    /// how many it has in all.
    pub fn on_progress(self, tell: impl Fn(&str, u64, u64) + Send + Sync + 'static) -> Self {
        Self { on_progress: Arc::new(tell), ..self }
    }

    /// Starts a stage of so many `steps`, whose progress goes to the caller's callback.
    pub(crate) fn start_stage(&self, label: impl Into<String>, steps: u64) -> Stage<'_> {
        Stage::start(&*self.on_progress, label.into(), steps)
    }
}

impl fmt::Debug for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Experiment")
            .field("keys", &self.keys)
            .field("lookups", &self.lookups)
            .field("bits_per_key", &self.bits_per_key)
            .field("filters", &self.filters)
            .field("value_bytes", &self.value_bytes)
            .field("memtable_bytes", &self.memtable_bytes)
            .field("cache_bytes", &self.cache_bytes)
            .field("seed", &self.seed)
            .field("direct_reads", &self.direct_reads)
            .field("absent_share", &self.absent_share)
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}
