//! What a table keeps for the filter budget: how many absent lookups reach it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::base::stats::Counters;
use crate::filter::scramble;

/// One lookup in this many counts its misses, since threads share the counts.
const SAMPLE_ONE_IN: u64 = 4;
const LOOKUPS_PER_WAKE: u64 = 1024;
/// No table is taken to be colder than this, so that a change of workload is never a cliff.
const MIN_HEAT: f64 = 1.0 / 64.0;

/// On a cache line of its own, away from what lookups only read.
#[repr(align(128))]
pub struct Demand {
    sampled_misses: AtomicU64,
    pub state: Mutex<DemandState>,
}

pub struct DemandState {
    /// The share of the store's keys that lie in the table's range.
    pub key_share: f64,
    /// The share of absent lookups that reach the table, over `key_share`.
    pub heat: f64,
    /// How much of the stored filter is not known to be damaged.
    pub readable_bytes: usize,
    /// Whether the filter has been given its memory once.
    pub is_loaded: bool,
}

impl Default for Demand {
    fn default() -> Self {
        let state =
            DemandState { key_share: 0.0, heat: 1.0, readable_bytes: usize::MAX, is_loaded: false };
        Self { sampled_misses: AtomicU64::new(0), state: Mutex::new(state) }
    }
}

impl Demand {
    /// Counts a sampled lookup that has reached the table and not found its key there.
    #[inline]
    pub fn note_miss(&self) {
        self.sampled_misses.fetch_add(1, Relaxed);
    }

    /// The misses counted since the last call.
    pub fn take_sampled_misses(&self) -> u64 {
        self.sampled_misses.swap(0, Relaxed)
    }

    /// The share of absent lookups that are expected to reach the table.
    pub fn misses(&self) -> f64 {
        let state = self.state.lock();
        state.key_share * state.heat.max(MIN_HEAT)
    }
}

/// Gives `count` lookups of this thread their numbers, and returns the first. Now and then it
/// calls `wake`, so that filter memory follows the misses that have been counted.
#[inline]
pub fn number_lookups(count: u64, counters: &Counters, wake: impl FnOnce()) -> u64 {
    let first = counters.lookups.get();
    counters.lookups.add(count);
    if first / LOOKUPS_PER_WAKE != counters.lookups.get() / LOOKUPS_PER_WAKE {
        wake();
    }
    first
}

/// Whether a thread's lookup of this number counts its misses.
#[inline]
pub fn is_sampled(lookup_number: u64) -> bool {
    scramble(lookup_number).is_multiple_of(SAMPLE_ONE_IN)
}
