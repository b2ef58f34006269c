//! Works out which tables are newer than which, where no manifest says.

use std::sync::Arc;

use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::table::Lineage;
use crate::tree::{LiveTable, Run};

/// A table, as it describes itself.
pub struct FoundTable {
    pub number: u64,
    pub range: KeyRange,
    pub lineage: Lineage,
}

impl FoundTable {
    /// Sorts tables in the order in which they were written.
    fn stamp(&self) -> (Sequence, u64) {
        (self.lineage.sequence, self.number)
    }

    /// Of two tables that overlap, the one written later is newer, unless it says that the other is.
    fn is_older_than(&self, other: &Self) -> bool {
        if !self.range.overlaps(&other.range) {
            false
        } else if self.stamp() < other.stamp() {
            !other.lineage.shadowed_by.contains(&self.number)
        } else {
            self.lineage.shadowed_by.contains(&other.number)
        }
    }
}

/// A table that has not been given its place yet.
struct Waiting<'a> {
    table: &'a FoundTable,
    /// How many of the waiting tables must come before it.
    older_tables: usize,
}

/// The numbers of the tables, each after all that hold older data for any of its keys.
pub fn oldest_first(mut tables: Vec<FoundTable>) -> Vec<u64> {
    tables.sort_by_key(FoundTable::stamp);
    let mut waiting = Vec::new();
    for table in &tables {
        let older_tables = tables.iter().filter(|other| other.is_older_than(table)).count();
        waiting.push(Waiting { table, older_tables });
    }

    // The least count is 0, unless the tables contradict each other.
    let mut order = Vec::new();
    while let Some(next) = (0..waiting.len()).min_by_key(|&at| waiting[at].older_tables) {
        let placed = waiting.remove(next).table;
        for other in &mut waiting {
            if placed.is_older_than(other.table) {
                other.older_tables -= 1;
            }
        }
        order.push(placed.number);
    }
    order
}

/// Packs tables, given oldest first, into few runs of level 0, newest first.
pub fn into_runs(tables: Vec<Arc<LiveTable>>) -> Vec<Arc<Run>> {
    // Each table goes into the lowest layer that is above all that it overlaps.
    let mut layers: Vec<Vec<Arc<LiveTable>>> = Vec::new();
    for table in tables {
        let overlaps = |older: &Arc<LiveTable>| older.range.overlaps(&table.range);
        let layer = match layers.iter().rposition(|layer| layer.iter().any(overlaps)) {
            Some(highest) => highest + 1,
            None => 0,
        };
        if layer == layers.len() {
            layers.push(Vec::new());
        }
        layers[layer].push(table);
    }

    let mut runs = Vec::new();
    for mut tables in layers.into_iter().rev() {
        tables.sort_by(|left, right| left.range.start.cmp(&right.range.start));
        runs.push(Run::new(0, tables));
    }
    runs
}
