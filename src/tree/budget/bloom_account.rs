//! How far one keyspace's Bloom filters are over their budget of bits.

use crate::table::FilterHeader;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::{TablePosition, Tree};

/// Filters are made of whole cache lines.
pub const LINE_BITS: f64 = 512.0;
/// When the filters exceed their budget by this share, one of them is rewritten.
const MAX_EXCESS: f64 = 0.0295;

/// The bits of all Bloom filters of a tree.
pub struct BloomAccount {
    pub budget_bits: f64,
    /// What they have beyond the budget. It is negative if they have less.
    pub excess_bits: f64,
}

impl BloomAccount {
    pub fn of(tree: &Tree) -> Self {
        let mut account = Self { budget_bits: 0.0, excess_bits: 0.0 };
        for header in tree.tables().filter_map(|table| bloom_header(table)) {
            account.budget_bits += budget_bits(header);
            account.excess_bits += excess_bits(header);
        }
        account
    }
}

/// The table to rewrite with fewer bits, if the Bloom filters have come to exceed their budget.
///
/// That happens when a large run is deleted from beneath small ones. The table chosen is the one
/// whose extra bits help least.
pub fn over_budget_table(tree: &Tree) -> Option<TablePosition> {
    let account = BloomAccount::of(tree);
    if account.excess_bits <= MAX_EXCESS * account.budget_bits {
        return None;
    }

    let mut worst = None;
    let mut worst_excess_per_key = 0.0;
    for (run_index, run) in tree.runs.iter().enumerate() {
        for (table_index, table) in run.tables.iter().enumerate() {
            let Some(header) = bloom_header(table) else { continue };
            let excess = excess_bits(header);
            if excess <= LINE_BITS {
                continue;
            }
            let excess_per_key = excess / tree.entries_around(table);
            if excess_per_key >= worst_excess_per_key {
                worst = Some(TablePosition { run: run_index, table: table_index });
                worst_excess_per_key = excess_per_key;
            }
        }
    }
    worst
}

/// A custom filter is left out: it takes what it takes, and rewriting it would change nothing.
fn bloom_header(table: &LiveTable) -> Option<&FilterHeader> {
    let header = table.reader.filter_header()?;
    let is_bloom = !header.is_elastic() && header.custom_name().is_none();
    is_bloom.then_some(header)
}

fn budget_bits(header: &FilterHeader) -> f64 {
    header.entries as f64 * header.budgeted_bits
}

fn excess_bits(header: &FilterHeader) -> f64 {
    // Only whole lines count, since the rest of the part is the filter's parameters.
    let lines = (header.part_bytes as f64 * 8.0 / LINE_BITS).floor();
    lines * LINE_BITS - budget_bits(header)
}
