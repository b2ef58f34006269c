//! The steps of a lookup in one run: ask the filter, ask the false-positive cache, read a block,
//! and count the miss. The caller does the reading, so that it can read for many keys at once.

use crate::base::stats::Counters;
use crate::filter::KeyHash;
use crate::table::{FilterAnswer, LoadedFilter, TableReader};
use crate::tree::run::Run;

/// A key with its hash, which is computed once for all memtables and filters.
#[derive(Clone, Copy)]
pub struct LookupKey<'a> {
    pub bytes: &'a [u8],
    pub hash: KeyHash,
}

impl<'a> LookupKey<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, hash: KeyHash::of(bytes) }
    }
}

/// The search for a key in the one table of a run whose range holds it.
#[derive(Clone, Copy)]
pub struct TableSearch<'a> {
    pub run: &'a Run,
    /// The table's index in the run.
    pub table: usize,
    pub key: LookupKey<'a>,
    pub filter_answer: FilterAnswer,
}

impl<'a> TableSearch<'a> {
    /// Asks `filter`, which is that of the table.
    #[inline(always)]
    pub fn start(
        run: &'a Run,
        table: usize,
        filter: &LoadedFilter,
        key: LookupKey<'a>,
        counters: &Counters,
    ) -> Self {
        let filter_answer = filter.ask_counted(key.bytes, key.hash, counters);
        Self { run, table, key, filter_answer }
    }

    #[inline(always)]
    pub fn reader(&self) -> &'a TableReader {
        &self.run.tables[self.table].reader
    }

    /// The block to search, unless the filter or the false-positive cache has ruled the key out.
    #[inline(always)]
    pub fn block_to_search(&self) -> Option<usize> {
        if self.filter_answer == FilterAnswer::Absent {
            return None;
        }
        let reader = self.reader();
        if !reader.needs_read(self.key.bytes, self.key.hash, self.filter_answer) {
            return None;
        }
        Some(reader.index().block_for(self.key.bytes))
    }

    /// Counts that the table has no entry for the key, and for the filter budget too if the lookup
    /// `is_sampled`.
    #[inline(always)]
    pub fn count_miss(&self, is_sampled: bool) {
        if self.filter_answer != FilterAnswer::Absent {
            self.reader().note_miss(self.key.bytes, self.key.hash, self.filter_answer);
        }
        if is_sampled {
            self.run.tables[self.table].demand.note_miss();
        }
    }

    /// A table that has no entry for the key may still delete it by range, which no filter knows of.
    #[inline(always)]
    pub fn is_deleted_by_range(&self) -> bool {
        self.run.deletions.covering(self.key.bytes).is_some()
    }
}
