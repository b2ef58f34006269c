//! How many absent lookups reach each table: as the keys suggest, corrected by what is seen.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;
use crate::version::Version;

/// What has been seen fades by a factor of e for so many sampled lookups per table. It fades by
/// lookups and not by time, so that an idle store forgets nothing.
const MEMORY_SAMPLES_PER_TABLE: f64 = 96.0;
const MIN_MEMORY_SAMPLES: f64 = 2048.0;

/// The entries of `tree` that lie in the range of `table`.
pub fn entries_around(tree: &Tree, table: &LiveTable) -> f64 {
    tree.runs.iter().map(|run| run.entries_within(&table.range)).sum::<f64>().max(1.0)
}

/// Brings key shares up to date. A new table takes the heat of the tables that it overlaps.
pub fn update_shares(version: &Version, previous: Option<&Version>) {
    for (before, tree) in previous
        .iter()
        .flat_map(|&before| version.trees_not_in(before).map(move |tree| (before, tree)))
    {
        let Some(before) = before.tree_of(tree.id) else { continue };
        let newcomers = tree.tables().filter(|table| !table.demand.state.lock().is_loaded);
        newcomers.for_each(|table| table.demand.state.lock().heat = heat_around(before, table));
    }
    let total: u64 = version.tables().map(|table| table.entries()).sum();
    for tree in version.trees() {
        for table in tree.tables() {
            table.demand.state.lock().key_share = entries_around(tree, table) / total.max(1) as f64;
        }
    }
}

fn heat_around(tree: &Tree, table: &LiveTable) -> f64 {
    let (mut misses, mut share) = (0.0, 0.0);
    for old in tree.runs.iter().flat_map(|run| &run.tables[run.overlapping(&table.range)]) {
        // A table of wide range says little about any part of it, so each counts by its keys.
        let keys = old.entries() as f64 * old.share_within(&table.range);
        misses += keys * old.demand.state.lock().heat;
        share += keys;
    }
    if share > 0.0 { misses / share } else { 1.0 }
}

/// Blends the misses counted since the last call into each table's heat. Says if there were any.
pub fn learn(version: &Version) -> bool {
    let take = |table: &Arc<LiveTable>| table.demand.sampled_misses.swap(0, Relaxed);
    let (mut counts, mut samples) = (Vec::new(), 0.0);
    for tree in version.trees() {
        let by_run: Vec<Vec<u64>> =
            tree.runs.iter().map(|run| run.tables.iter().map(take).collect()).collect();
        // A lookup misses at most once in each run of one tree.
        samples += by_run.iter().map(|run| run.iter().sum::<u64>()).max().unwrap_or(0) as f64;
        counts.extend(by_run.into_iter().flatten());
    }
    if samples == 0.0 {
        return false;
    }
    let kept =
        (-samples / (MEMORY_SAMPLES_PER_TABLE * counts.len() as f64).max(MIN_MEMORY_SAMPLES)).exp();
    for (table, count) in version.tables().zip(counts) {
        let state = &mut *table.demand.state.lock();
        state.heat = kept * state.heat + (1.0 - kept) * count as f64 / samples / state.key_share;
    }
    true
}
