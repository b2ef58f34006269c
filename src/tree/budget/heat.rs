//! How many absent lookups reach each table: as the keys suggest, corrected by what is seen.

use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;

/// What has been seen fades by a factor of e for so many sampled lookups per table. It fades by
/// lookups and not by time, so that an idle store forgets nothing.
const MEMORY_SAMPLES_PER_TABLE: f64 = 96.0;
const MIN_MEMORY_SAMPLES: f64 = 2048.0;

/// Gives each new table of `tree` the heat of the tables of `before` that it overlaps.
pub fn inherit(tree: &Tree, before: &Tree) {
    for table in tree.tables() {
        let is_new = !table.demand.state.lock().is_loaded;
        if is_new {
            let heat = heat_around(before, table);
            table.demand.state.lock().heat = heat;
        }
    }
}

/// The mean heat of the tables of `tree` in the range of `table`.
fn heat_around(tree: &Tree, table: &LiveTable) -> f64 {
    let mut weighted_heat = 0.0;
    let mut total_keys = 0.0;
    for run in &tree.runs {
        for old in run.overlapping_tables(&table.range) {
            // A table of wide range says little about any part of it, so each counts by its keys.
            let keys = old.entries() as f64 * old.share_within(&table.range);
            weighted_heat += keys * old.demand.state.lock().heat;
            total_keys += keys;
        }
    }
    if total_keys > 0.0 { weighted_heat / total_keys } else { 1.0 }
}

/// Works out what share of the store's keys lies in each table's range.
pub fn update_key_shares(trees: &[&Tree]) {
    let tables = trees.iter().flat_map(|tree| tree.tables());
    let store_entries: u64 = tables.map(|table| table.entries()).sum();
    for tree in trees {
        for table in tree.tables() {
            let key_share = tree.entries_around(table) / store_entries.max(1) as f64;
            table.demand.state.lock().key_share = key_share;
        }
    }
}

/// Blends the misses counted since the last call into each table's heat. Says if there were any.
pub fn learn(trees: &[&Tree]) -> bool {
    let mut misses_by_table = Vec::new();
    let mut lookups = 0;
    for tree in trees {
        // A lookup misses at most once in each run, so the busiest run tells how many there were.
        let mut tree_lookups = 0;
        for run in &tree.runs {
            let mut run_misses = 0;
            for table in &run.tables {
                let misses = table.demand.take_sampled_misses();
                misses_by_table.push((table, misses));
                run_misses += misses;
            }
            tree_lookups = tree_lookups.max(run_misses);
        }
        lookups += tree_lookups;
    }
    if lookups == 0 {
        return false;
    }

    let lookups = lookups as f64;
    let memory = (MEMORY_SAMPLES_PER_TABLE * misses_by_table.len() as f64).max(MIN_MEMORY_SAMPLES);
    let kept = (-lookups / memory).exp();
    for (table, misses) in misses_by_table {
        let mut state = table.demand.state.lock();
        let seen_heat = misses as f64 / lookups / state.key_share;
        state.heat = kept * state.heat + (1.0 - kept) * seen_heat;
    }
    true
}
