//! How many absent lookups reach each table: as the keys suggest, corrected by what is seen.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::sieve::scramble;
use crate::tree::directory::LiveTable;
use crate::tree::version::Version;

/// One lookup in this many counts its misses, since threads share the counts.
const SAMPLE_ONE_IN: u64 = 4;
/// What has been seen fades by a factor of e for so many sampled lookups per table. It fades by
/// lookups and not by time, so that an idle store forgets nothing.
const MEMORY_SAMPLES_PER_TABLE: f64 = 96.0;
const MIN_MEMORY_SAMPLES: f64 = 2048.0;
/// No table is taken to be colder than this, so that a change of workload is never a cliff.
const MIN_HEAT: f64 = 1.0 / 64.0;

/// On a cache line of its own, away from what lookups only read.
#[repr(align(128))]
pub struct Demand {
    sampled_misses: AtomicU64,
    state: Mutex<State>,
}

struct State {
    /// The share of the store's keys that lie in the table's range.
    key_share: f64,
    /// The share of absent lookups that reach the table, over `key_share`.
    heat: f64,
    readable_bytes: usize,
    has_had_grant: bool,
}

impl Default for Demand {
    fn default() -> Self {
        let state =
            State { key_share: 0.0, heat: 1.0, readable_bytes: usize::MAX, has_had_grant: false };
        Self { sampled_misses: AtomicU64::new(0), state: Mutex::new(state) }
    }
}

impl Demand {
    /// Whether a thread's lookup of this number is one of the sample.
    #[inline]
    pub fn samples(lookup: u64) -> bool {
        scramble(lookup).is_multiple_of(SAMPLE_ONE_IN)
    }

    #[inline]
    pub fn note_miss(&self) {
        self.sampled_misses.fetch_add(1, Relaxed);
    }

    /// The share of absent lookups that are expected to reach the table.
    pub fn misses(&self) -> f64 {
        let state = self.state.lock();
        state.key_share * state.heat.max(MIN_HEAT)
    }

    /// How much of the stored filter is not known to be damaged.
    pub fn readable_bytes(&self) -> usize {
        self.state.lock().readable_bytes
    }

    pub fn set_readable_bytes(&self, bytes: usize) {
        self.state.lock().readable_bytes = bytes;
    }

    pub fn has_had_grant(&self) -> bool {
        self.state.lock().has_had_grant
    }

    /// True only the first time that it is called.
    pub fn first_grant(&self) -> bool {
        !std::mem::replace(&mut self.state.lock().has_had_grant, true)
    }
}

/// The share of the store's entries that lie in the range of `table`.
pub fn key_share(version: &Version, table: &LiveTable, total_entries: u64) -> f64 {
    let within: f64 =
        version.runs.iter().map(|run| run.estimate(&table.range, LiveTable::entries)).sum();
    within.max(1.0) / total_entries.max(1) as f64
}

pub fn total_entries(version: &Version) -> u64 {
    version.tables().map(|table| table.entries()).sum()
}

/// Brings key shares up to date. A new table takes the heat of the tables that it overlaps.
pub fn survey(version: &Version, previous: Option<&Version>) {
    let newcomers = version.tables().filter(|table| !table.demand.state.lock().has_had_grant);
    for (table, previous) in newcomers.filter_map(|table| Some((table, previous?))) {
        let (mut misses, mut share) = (0.0, 0.0);
        for old in previous.runs.iter().flat_map(|run| &run.tables[run.overlapping(&table.range)]) {
            // A table of wide range says little about any part of it, so each counts by its keys.
            let keys = old.entries() as f64 * old.share_within(&table.range);
            misses += keys * old.demand.state.lock().heat;
            share += keys;
        }
        table.demand.state.lock().heat = if share > 0.0 { misses / share } else { 1.0 };
    }
    let total = total_entries(version);
    for table in version.tables() {
        table.demand.state.lock().key_share = key_share(version, table, total);
    }
}

/// Blends the misses counted since the last call into each table's heat. Says if there were any.
pub fn learn(version: &Version) -> bool {
    let take = |table: &std::sync::Arc<LiveTable>| table.demand.sampled_misses.swap(0, Relaxed);
    let counts: Vec<Vec<u64>> =
        version.runs.iter().map(|run| run.tables.iter().map(take).collect()).collect();
    // A lookup misses at most once in each run.
    let samples = counts.iter().map(|run| run.iter().sum::<u64>()).max().unwrap_or(0) as f64;
    if samples == 0.0 {
        return false;
    }
    let memory =
        (MEMORY_SAMPLES_PER_TABLE * version.tables().count() as f64).max(MIN_MEMORY_SAMPLES);
    let kept = (-samples / memory).exp();
    for (table, &count) in version.tables().zip(counts.iter().flatten()) {
        let state = &mut *table.demand.state.lock();
        state.heat = kept * state.heat + (1.0 - kept) * count as f64 / samples / state.key_share;
    }
    true
}
