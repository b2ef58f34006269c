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
    pub level: usize,
    pub tables: Vec<Arc<LiveTable>>,
    /// Set while a merge takes the run apart: the keys below it are in the merge's output, and
    /// what the first table has of them is no longer part of the run.
    pub resume_key: Option<Bytes>,
    pub deletions: Deletions,
    /// The sum over its tables.
    pub merge_bytes: u64,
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
        let edges = tables.iter().flat_map(|table| {
            [Some(&table.range.start[..]).max(Some(&kept.start)), table.range.end.key()]
        });
        let deletions = tables.iter().flat_map(|table| table.reader.range_deletions());
        Arc::new(Self {
            level,
            resume_key,
            deletions: Deletions::of(deletions.map(|range| range.intersection(&kept))),
            merge_bytes: tables.iter().map(|table| table.merge_bytes()).sum(),
            edges: Fences::new(&edges.flatten().collect::<Vec<_>>()),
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
        self.find(key).is_some_and(|at| self.tables[at].ask_filter(key) != FilterAnswer::Absent)
    }

    /// Whether the run has an entry in `range`, which may take a read or two.
    pub fn has_entry_in(&self, range: &KeyRange) -> Result<bool> {
        let clipped = self.clip(range);
        let mut answers =
            self.tables[self.overlapping(range)].iter().map(|table| table.has_entry_in(&clipped));
        answers.find(|answer| !matches!(answer, Ok(false))).unwrap_or(Ok(false))
    }

    /// Estimates, from the indexes, how many entries lie within `range`.
    pub fn entries_within(&self, range: &KeyRange) -> f64 {
        let clipped = self.clip(range);
        let within = |table: &Arc<LiveTable>| table.share_within(&clipped) * table.entries() as f64;
        self.tables[self.overlapping(range)].iter().map(within).sum()
    }

    pub fn largest_table_bytes(&self) -> u64 {
        self.tables.iter().map(|table| table.reader.file_size()).max().unwrap_or(0)
    }

    pub fn source(self: &Arc<Self>, scan: &Scan) -> Source {
        let cursor: Box<dyn Cursor> = match self
            .resume_key
            .as_ref()
            .filter(|&resume_key| *resume_key > scan.range.start)
        {
            None => Box::new(TableCursor::new(self.clone(), scan.clone())),
            Some(resume_key) => {
                let scan = Scan { range: self.clip(&scan.range), ..scan.clone() };
                Box::new(FromResumeKey(TableCursor::new(self.clone(), scan), resume_key.clone()))
            }
        };
        Source { cursor, deletions: self.deletions.clone() }
    }

    /// Like `source`, unless the run can tell that it has nothing to say of the scan's range.
    pub fn source_unless_empty(self: &Arc<Self>, scan: &Scan, tree_bytes: u64) -> Option<Source> {
        if !self.deletions.is_empty() || self.resume_key.is_some() {
            return self.overlaps(&scan.range).then(|| self.source(scan));
        }
        let cursor = Box::new(TableCursor::unless_empty(
            self,
            scan,
            self.merge_bytes < tree_bytes / MINOR_SHARE,
        )?);
        Some(Source { cursor, deletions: Deletions::NONE })
    }

    /// How many tables start below `key`, where `None` is above all keys.
    fn starting_below(&self, key: Option<&[u8]>) -> usize {
        key.map_or(self.tables.len(), |key| self.edges.count_below(key).div_ceil(2))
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

/// A cursor whose range starts at a resume key, among others that start lower.
struct FromResumeKey(TableCursor, Bytes);

impl Cursor for FromResumeKey {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>> {
        self.0.seek(key.map(|key| key.max(&self.1)))
    }

    fn advance(&mut self) -> Result<Option<Peek>> {
        self.0.advance()
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.0.entry()
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.0.owned_entry()
    }
}
