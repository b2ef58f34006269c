//! A sorted run: tables in key order whose ranges do not overlap.

use std::ops::Range;
use std::sync::Arc;

use super::directory::LiveTable;
use crate::fences::Fences;
use crate::key::KeyRange;
use crate::scan::{Deletions, Direction, Scan, Source};
use crate::table::{Reader, TableCursor, Tables};

pub struct Run {
    pub level: usize,
    pub tables: Vec<Arc<LiveTable>>,
    pub deletions: Deletions,
    pub data_bytes: u64,
    /// Each table's start and end. A key that has passed an odd number lies within a table.
    edges: Fences,
}

impl Run {
    pub fn new(level: usize, tables: Vec<Arc<LiveTable>>) -> Self {
        let edges =
            tables.iter().flat_map(|table| [Some(&table.range.start[..]), table.range.end.key()]);
        let deletions =
            tables.iter().flat_map(|table| table.reader.description.deletions.iter().cloned());
        Self {
            level,
            deletions: Deletions::of(deletions),
            data_bytes: tables.iter().map(|table| table.data_bytes()).sum(),
            edges: Fences::new(&edges.flatten().collect::<Vec<_>>()),
            tables,
        }
    }

    /// The table whose range holds `key`.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        let passed = self.edges.count_up_to(key);
        (passed % 2 == 1).then_some(passed / 2)
    }

    /// The tables whose ranges overlap `range`. If none, the place where it would go.
    pub fn overlapping(&self, range: &KeyRange) -> Range<usize> {
        let start = self.edges.count_up_to(&range.start) / 2;
        start..self.starting_below(range.end.key()).max(start)
    }

    pub fn overlaps(&self, range: &KeyRange) -> bool {
        !self.overlapping(range).is_empty()
    }

    /// Some of the tables, as a run of their own.
    pub fn part(&self, tables: Range<usize>) -> Arc<Self> {
        Arc::new(Self::new(self.level, self.tables[tables].to_vec()))
    }

    /// Estimates, from the indexes, how much of each table's `amount` lies within `range`.
    pub fn estimate(&self, range: &KeyRange, amount: fn(&LiveTable) -> u64) -> f64 {
        let within = |table: &Arc<LiveTable>| table.share_within(range) * amount(table) as f64;
        self.tables[self.overlapping(range)].iter().map(within).sum()
    }

    pub fn source(self: &Arc<Self>, scan: &Scan) -> Source {
        let cursor = Box::new(TableCursor::new(self.clone(), scan.clone()));
        Source { cursor, deletions: self.deletions.clone() }
    }

    /// Like `source`, unless the run can tell that it has nothing to say of the scan's range.
    pub fn source_unless_empty(self: &Arc<Self>, scan: &Scan) -> Option<Source> {
        if !self.deletions.is_empty() {
            return self.overlaps(&scan.range).then(|| self.source(scan));
        }
        let cursor = Box::new(TableCursor::unless_empty(self, scan)?);
        Some(Source { cursor, deletions: Deletions::default() })
    }

    /// How many tables start below `key`, where `None` is above all keys.
    fn starting_below(&self, key: Option<&[u8]>) -> usize {
        key.map_or(self.tables.len(), |key| self.edges.count_below(key).div_ceil(2))
    }
}

impl Tables for Run {
    fn table(&self, at: usize) -> Option<&Reader> {
        self.tables.get(at).map(|table| &table.reader)
    }

    fn first_for(&self, key: Option<&[u8]>, direction: Direction) -> Option<usize> {
        match direction {
            Direction::Forward => Some(self.edges.count_up_to(key?) / 2),
            Direction::Backward => self.starting_below(key).checked_sub(1),
        }
    }
}
