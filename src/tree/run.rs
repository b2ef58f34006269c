//! A sorted run: tables in key order whose ranges do not overlap.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::live::LiveTable;
use crate::base::entry::Entry;
use crate::base::error::Result;
use crate::base::fences::Fences;
use crate::base::key::KeyRange;
use crate::scan::{Cursor, Deletions, Direction, Peek, Scan, Source};
use crate::table::{FilterAnswer, SortedTables, TableCursor, TableReader};

/// The level of a merge that took the oldest run. A run that no merge has made is at level 0.
pub const LAST_LEVEL: usize = 6;
/// A run with less than this share of its tree gives a short scan only an entry or two.
const MINOR_SHARE: u64 = 4;

pub struct Run {
    /// See [`LAST_LEVEL`].
    pub level: usize,
    pub tables: Vec<Arc<LiveTable>>,
    /// Set while a merge takes the run apart: the keys below it are in the merge's output, and
    /// what the first table has of them is no longer part of the run.
    pub resume_key: Option<Bytes>,
    /// The range deletions of all its tables.
    pub deletions: Deletions,
    /// The sum over its tables.
    pub merge_bytes: u64,
    largest_table_bytes: u64,
    /// Each table's start and end. A key that has passed an odd number lies within a table.
    edges: Fences,
}

impl Run {
    pub fn new(level: usize, tables: Vec<Arc<LiveTable>>) -> Arc<Self> {
        Self::with_resume_key(level, tables, None)
    }

    /// Tables that end at or below `resume_key` are left out.
    pub fn with_resume_key(
        level: usize,
        mut tables: Vec<Arc<LiveTable>>,
        resume_key: Option<Bytes>,
    ) -> Arc<Self> {
        let kept = KeyRange::from_key(resume_key.clone().unwrap_or_default());
        tables.retain(|table| table.range.overlaps(&kept));

        let mut edges: Vec<&[u8]> = Vec::with_capacity(2 * tables.len());
        for table in &tables {
            edges.push((&table.range.start).max(&kept.start));
            edges.extend(table.range.end.key());
        }

        let deletions = tables.iter().flat_map(|table| table.reader.range_deletions());
        let file_sizes = tables.iter().map(|table| table.reader.file_size());
        Arc::new(Self {
            level,
            resume_key,
            deletions: Deletions::of(deletions.map(|range| range.intersection(&kept))),
            merge_bytes: tables.iter().map(|table| table.merge_bytes()).sum(),
            largest_table_bytes: file_sizes.max().unwrap_or(0),
            edges: Fences::new(&edges),
            tables,
        })
    }

    /// What merging `runs` costs.
    pub fn merge_bytes_of(runs: &[Arc<Self>]) -> u64 {
        runs.iter().map(|run| run.merge_bytes).sum()
    }

    /// Estimates `merge_bytes` without what lies below the resume key, and so is in another run too.
    pub fn unmerged_bytes(&self) -> f64 {
        let kept = self.clip(&KeyRange::ALL);
        self.tables.iter().map(|table| table.share_within(&kept) * table.merge_bytes() as f64).sum()
    }

    /// The same run with other tables.
    pub fn with_tables(&self, tables: Vec<Arc<LiveTable>>) -> Arc<Self> {
        Self::with_resume_key(self.level, tables, self.resume_key.clone())
    }

    /// The index of the table whose range holds `key`.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        let passed = self.edges.count_up_to(key);
        if passed % 2 == 1 { Some(passed / 2) } else { None }
    }

    /// The indexes of the tables that overlap `range`. If none do, it is empty at where one would go.
    fn overlapping(&self, range: &KeyRange) -> Range<usize> {
        let start = self.edges.count_up_to(&range.start) / 2;
        start..self.starting_below(range.end.key()).max(start)
    }

    /// The tables whose ranges overlap `range`.
    pub fn overlapping_tables(&self, range: &KeyRange) -> &[Arc<LiveTable>] {
        &self.tables[self.overlapping(range)]
    }

    pub fn overlaps(&self, range: &KeyRange) -> bool {
        !self.overlapping(range).is_empty()
    }

    /// The part of `range` that is not below the resume key.
    pub fn clip(&self, range: &KeyRange) -> KeyRange {
        range.intersection(&KeyRange::from_key(self.resume_key.clone().unwrap_or_default()))
    }

    /// Whether the run may have an entry for `key`, as far as memory can tell.
    pub fn may_have(&self, key: &[u8]) -> bool {
        let Some(table) = self.find(key) else { return false };
        self.tables[table].ask_filter(key) != FilterAnswer::Absent
    }

    /// Whether the run has an entry in `range`, which may take a read or two.
    pub fn has_entry_in(&self, range: &KeyRange) -> Result<bool> {
        let clipped = self.clip(range);
        for table in self.overlapping_tables(range) {
            if table.has_entry_in(&clipped)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Estimates, from the indexes, how many entries lie within `range`.
    pub fn entries_within(&self, range: &KeyRange) -> f64 {
        let clipped = self.clip(range);
        let tables = self.overlapping_tables(range).iter();
        tables.map(|table| table.share_within(&clipped) * table.entries() as f64).sum()
    }

    /// The size of the largest table's file.
    pub fn largest_table_bytes(&self) -> u64 {
        self.largest_table_bytes
    }

    /// What a scan must merge of this run.
    pub fn source(self: &Arc<Self>, scan: &Scan) -> Source {
        let cursor: Box<dyn Cursor> = match &self.resume_key {
            Some(resume_key) if *resume_key > scan.range.start => {
                let clipped = Scan { range: self.clip(&scan.range), ..scan.clone() };
                let tables = TableCursor::new(self.clone(), clipped);
                Box::new(FromResumeKey { tables, resume_key: resume_key.clone() })
            }
            _ => Box::new(TableCursor::new(self.clone(), scan.clone())),
        };
        Source { cursor, deletions: self.deletions.clone() }
    }

    /// Like `source`, unless the run can tell that it has nothing to say of the scan's range.
    /// `tree_bytes` is the sum of `merge_bytes` over the run's tree.
    pub fn source_unless_empty(self: &Arc<Self>, scan: &Scan, tree_bytes: u64) -> Option<Source> {
        // The filters know nothing of range deletions, or of a resume key.
        if !self.deletions.is_empty() || self.resume_key.is_some() {
            return if self.overlaps(&scan.range) { Some(self.source(scan)) } else { None };
        }

        let is_minor = self.merge_bytes < tree_bytes / MINOR_SHARE;
        let cursor = TableCursor::unless_empty(self, scan, is_minor)?;
        Some(Source { cursor: Box::new(cursor), deletions: Deletions::NONE })
    }

    /// How many tables start below `key`, where `None` is above all keys.
    fn starting_below(&self, key: Option<&[u8]>) -> usize {
        match key {
            Some(key) => self.edges.count_below(key).div_ceil(2),
            None => self.tables.len(),
        }
    }
}

impl SortedTables for Run {
    fn table(&self, at: usize) -> Option<&TableReader> {
        self.tables.get(at).map(|table| &*table.reader)
    }

    fn first_for(&self, key: Option<&[u8]>, direction: Direction) -> Option<usize> {
        match direction {
            Direction::Forward => Some(self.edges.count_up_to(key?) / 2),
            Direction::Backward => self.starting_below(key).checked_sub(1),
        }
    }
}

/// The cursor of a run with a resume key. The scan may seek below that, for the sake of other runs.
struct FromResumeKey {
    tables: TableCursor,
    resume_key: Bytes,
}

impl Cursor for FromResumeKey {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>> {
        self.tables.seek(key.map(|key| key.max(&self.resume_key)))
    }

    fn advance(&mut self) -> Result<Option<Peek>> {
        self.tables.advance()
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.tables.entry()
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.tables.owned_entry()
    }
}
