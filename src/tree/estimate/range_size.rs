//! How many live keys a range of a tree holds, and their bytes.
//!
//! A table's index tells what share of the table lies in the range. Its samples tell what share
//! of that is live.

use super::survival::SurvivalEstimator;
use crate::base::entry::Time;
use crate::base::key::KeyRange;
use crate::base::size::SizeEstimate;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;

/// A range of fewer blocks than this is measured by the samples too, which can be finer.
const FEW_BLOCKS: usize = 8;
/// About so many samples are asked about in all.
const ASKED_KEYS: usize = 2048;

impl Tree {
    /// Estimates the keys of `range` that are live at `now`, and their bytes as they are stored.
    /// `is_superseded` says whether a memtable has the last word on a key.
    pub fn estimate(
        &self,
        range: &KeyRange,
        now: Time,
        is_superseded: impl Fn(&[u8]) -> bool,
    ) -> SizeEstimate {
        let tables = self.runs.iter().flat_map(|run| run.overlapping_tables(range));
        let sample_count: usize = tables.map(|table| table.samples().len()).sum();
        let stride = sample_count / ASKED_KEYS + 1;

        let estimator = SurvivalEstimator::new(self);
        let mut total = SizeEstimate::default();
        for (run_index, run) in self.runs.iter().enumerate() {
            let survival = |key: &[u8]| {
                if is_superseded(key) { 0.0 } else { estimator.survival(run_index, key) }
            };
            let clipped = run.clip(range);
            for table in run.overlapping_tables(range) {
                total += estimate_table(table, &clipped, now, stride, survival);
            }
        }
        total
    }
}

/// Asks `survival` about one in `stride` of the sampled values in `range`.
fn estimate_table(
    table: &LiveTable,
    range: &KeyRange,
    now: Time,
    stride: usize,
    survival: impl Fn(&[u8]) -> f64,
) -> SizeEstimate {
    let samples = table.samples();
    let mut samples_within = 0;
    let mut values_within = 0;
    let mut asked = 0;
    let mut live = 0.0;
    samples.for_each(|sample| {
        if !range.contains(sample.key) {
            return;
        }
        samples_within += 1;
        if sample.is_tombstone() {
            return;
        }
        if values_within % stride == 0 {
            asked += 1;
            if sample.death > now {
                live += survival(sample.key);
            }
        }
        values_within += 1;
    });

    let mut share_within = table.share_within(range);
    if table.reader.index().blocks_for(range).len() < FEW_BLOCKS {
        share_within = share_within.max(samples_within as f64 / samples.len().max(1) as f64);
    }
    let live_share = if asked > 0 {
        live / asked as f64
    } else {
        // With no sample to go by, the first key of the range stands for all.
        survival(&range.intersection(&table.range).start)
    };
    let share = share_within * live_share.min(1.0);

    let properties = table.reader.properties();
    let values = properties.entries - properties.tombstones;
    let value_bytes = table.entry_bytes() as f64 * (1.0 - samples.tombstone_share());
    SizeEstimate { keys: values as f64 * share, bytes: value_bytes * share }
}
