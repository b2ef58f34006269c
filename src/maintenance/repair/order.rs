//! Works out which tables are newer than which, where no manifest says.

use std::sync::Arc;

use crate::base::key::KeyRange;
use crate::table::Lineage;
use crate::tree::{LiveTable, Run};

pub struct Found {
    pub number: u64,
    pub range: KeyRange,
    pub lineage: Lineage,
}

impl Found {
    /// Of two tables, the one written later is newer, unless it names the other as newer.
    fn is_older_than(&self, other: &Self) -> bool {
        let is_earlier = (self.lineage.epoch, self.number) < (other.lineage.epoch, other.number);
        self.range.overlaps(&other.range)
            && match is_earlier {
                true => !other.lineage.shadowed_by.contains(&self.number),
                false => self.lineage.shadowed_by.contains(&other.number),
            }
    }
}

/// The numbers of the tables, each after all that hold older data for any of its keys.
pub fn oldest_first(mut tables: Vec<Found>) -> Vec<u64> {
    let mut order = Vec::new();
    tables.sort_by_key(|table| (table.lineage.epoch, table.number));
    let older_count =
        |table: &Found| tables.iter().filter(|other| other.is_older_than(table)).count();
    let mut waiting: Vec<_> = tables.iter().map(|table| (older_count(table), table)).collect();
    while let Some(next) = (0..waiting.len()).min_by_key(|&at| waiting[at].0) {
        let (_, table) = waiting.remove(next);
        waiting
            .iter_mut()
            .for_each(|(count, other)| *count -= usize::from(table.is_older_than(other)));
        order.push(table.number);
    }
    order
}

/// Packs tables, given oldest first, into few runs of level 0, newest first.
pub fn into_runs(tables: Vec<Arc<LiveTable>>) -> Vec<Arc<Run>> {
    let mut runs: Vec<Vec<Arc<LiveTable>>> = Vec::new();
    for table in tables {
        let overlaps =
            |run: &Vec<Arc<LiveTable>>| run.iter().any(|older| older.range.overlaps(&table.range));
        let above = runs.iter().rposition(overlaps).map_or(0, |newest| newest + 1);
        runs.resize_with(runs.len().max(above + 1), Vec::new);
        runs[above].push(table);
    }
    let into_run = |mut tables: Vec<Arc<LiveTable>>| {
        tables.sort_by(|a, b| a.range.start.cmp(&b.range.start));
        Run::new(0, tables)
    };
    runs.into_iter().rev().map(into_run).collect()
}
