//! The lookup of many keys. Each step is taken for all keys at a time, so that their cache misses
//! overlap, and keys in one block share a read.
//!
//! It goes in rounds, each of which passes through all runs, newest first. Where a read is cheap,
//! a block is read as soon as it is needed, and there is one round. Where reads are slow and many
//! can be under way at once, a key that needs a read waits for the end of the round. All those
//! blocks are then read together, and the next round takes each key on from where it stopped. So
//! only a false positive adds a wait, however many runs there are.

use super::table_search::{LookupKey, TableSearch};
use crate::base::entry::Record;
use crate::base::error::Result;
use crate::base::stats::Counters;
use crate::table::KeySearch;
use crate::tree::demand::{is_sampled, number_lookups};
use crate::tree::lsm_tree::{Filters, Tree};

/// Bounds the blocks that are in memory at a time.
const MAX_READS_AT_ONCE: usize = 1024;

/// The newest record of one of the keys.
pub struct Found {
    /// The key's index among those that were asked for.
    pub index: usize,
    pub record: Record,
}

/// A key whose lookup has not ended.
struct PendingKey<'a> {
    key: LookupKey<'a>,
    index: usize,
    /// Whether its misses are counted. That must be the same in every run.
    is_sampled: bool,
    /// The table of the run at hand whose range holds it.
    table: Option<u32>,
}

/// A key that needs a block.
struct BlockSearch<'a> {
    search: TableSearch<'a>,
    index: usize,
    is_sampled: bool,
    block: BlockId,
    /// Whether the block has yet to be read.
    is_waiting: bool,
    record: Option<Record>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct BlockId {
    run: usize,
    table: usize,
    number: usize,
}

/// The state of one call.
struct ManyLookups<'a> {
    tree: &'a Tree,
    filters: &'a Filters,
    counters: &'a Counters,
    /// The keys that the next run is to be asked about, in no order.
    pending: Vec<PendingKey<'a>>,
    found: Vec<Found>,
}

impl Tree {
    /// The newest record of each key that has one, in no order.
    ///
    /// The runs are asked about the keys for which `ask_memtables` has no record. `wake` is called
    /// now and then while lookups are counted for the filter budget.
    pub fn get_many(
        &self,
        keys: &[&[u8]],
        ask_memtables: impl Fn(LookupKey<'_>) -> Option<Record>,
        wake: impl FnOnce(),
    ) -> Result<Vec<Found>> {
        let filters = self.filters.load();
        let counters = self.counters.local();
        let mut first_number = 0;
        if filters.counts_misses {
            first_number = number_lookups(keys.len() as u64, counters, wake);
        }

        let mut pending = Vec::with_capacity(keys.len());
        let mut found = Vec::new();
        for (index, key) in keys.iter().enumerate() {
            let key = LookupKey::new(key);
            if let Some(record) = ask_memtables(key) {
                found.push(Found { index, record });
                continue;
            }
            let is_sampled = filters.counts_misses && is_sampled(first_number + index as u64);
            pending.push(PendingKey { key, index, is_sampled, table: None });
        }

        let mut lookups = ManyLookups { tree: self, filters: &filters, counters, pending, found };
        let mut waiting = lookups.round(Vec::new())?;
        while !waiting.is_empty() {
            read_together(&mut waiting)?;
            waiting = lookups.round(waiting)?;
        }
        Ok(lookups.found)
    }
}

impl<'a> ManyLookups<'a> {
    /// Takes the pending keys through all runs. The searches whose blocks have been `read` since
    /// the last round join them at their own runs.
    ///
    /// Returns the searches that wait for a read. Both lists are in the order of their blocks.
    fn round(&mut self, read: Vec<BlockSearch<'a>>) -> Result<Vec<BlockSearch<'a>>> {
        let mut read = read.into_iter().peekable();
        let mut waiting = Vec::new();
        let mut searches = Vec::with_capacity(self.pending.len().min(MAX_READS_AT_ONCE));
        for run_index in 0..self.tree.runs.len() {
            self.find_tables(run_index);
            self.ask_filters(run_index, &mut searches);
            self.search_blocks(&mut searches)?;

            for search in searches.drain(..) {
                if search.is_waiting {
                    waiting.push(search);
                } else {
                    self.finish(search);
                }
            }
            while let Some(search) = read.next_if(|search| search.block.run == run_index) {
                self.finish(search);
            }
        }

        // What has passed the oldest run is absent.
        self.pending.clear();
        Ok(waiting)
    }

    /// Finds each pending key's table in a run, and prefetches the line of its filter.
    ///
    /// This and `ask_filters` are the hot loops. Inlined into `round`, they would spill registers.
    #[inline(never)]
    fn find_tables(&mut self, run_index: usize) {
        let run = &*self.tree.runs[run_index];
        let filters = &self.filters.by_run[run_index][..];
        for pending in &mut self.pending {
            let table = run.find(pending.key.bytes);
            pending.table = table.map(|table| table as u32);
            if let Some(table) = table {
                filters[table].prefetch(pending.key.hash);
            }
        }
    }

    /// Moves the keys that need a block of a run to `searches`. Those that it lacks stay pending.
    #[inline(never)]
    fn ask_filters(&mut self, run_index: usize, searches: &mut Vec<BlockSearch<'a>>) {
        let run = &*self.tree.runs[run_index];
        let filters = &self.filters.by_run[run_index][..];
        let counters = self.counters;
        let mut leaving = Vec::new();
        for (position, pending) in self.pending.iter().enumerate() {
            let Some(table) = pending.table else { continue };
            let table = table as usize;

            let search = TableSearch::start(run, table, &filters[table], pending.key, counters);
            if let Some(number) = search.block_to_search() {
                searches.push(BlockSearch {
                    search,
                    index: pending.index,
                    is_sampled: pending.is_sampled,
                    block: BlockId { run: run_index, table, number },
                    is_waiting: false,
                    record: None,
                });
                leaving.push(position);
                continue;
            }

            search.count_miss(pending.is_sampled);
            if search.is_deleted_by_range() {
                self.found.push(Found { index: pending.index, record: Record::DELETED });
                leaving.push(position);
            }
        }

        // From the back, so that no removal moves a key that has yet to be removed.
        for position in leaving.into_iter().rev() {
            self.pending.swap_remove(position);
        }
    }

    /// Searches each block once for all its keys, or marks them as waiting for it.
    fn search_blocks(&self, searches: &mut [BlockSearch<'a>]) -> Result<()> {
        let overlaps_reads = self.tree.keyspace.storage.overlaps_reads();
        searches.sort_unstable_by_key(|search| (search.block.table, search.block.number));
        for group in searches.chunk_by_mut(|a, b| a.block == b.block) {
            let reader = group[0].search.reader();
            let number = group[0].block.number;
            if !overlaps_reads {
                reader.find_in_block(number, key_searches(group))?;
                continue;
            }

            let is_cached = reader.search_cache(number, key_searches(group))?;
            for search in group {
                search.is_waiting = !is_cached;
            }
        }
        Ok(())
    }

    /// Ends the lookup of a key whose block has been searched, or sends it on to the next run.
    #[inline(always)]
    fn finish(&mut self, searched: BlockSearch<'a>) {
        let BlockSearch { search, index, is_sampled, record, .. } = searched;
        if let Some(record) = record {
            self.found.push(Found { index, record });
            return;
        }

        search.count_miss(is_sampled);
        if search.is_deleted_by_range() {
            self.found.push(Found { index, record: Record::DELETED });
        } else {
            self.pending.push(PendingKey { key: search.key, index, is_sampled, table: None });
        }
    }
}

/// Starts the reads of all blocks before it waits for any. `waiting` is in the order of blocks.
fn read_together(waiting: &mut [BlockSearch<'_>]) -> Result<()> {
    let mut groups: Vec<_> = waiting.chunk_by_mut(|a, b| a.block == b.block).collect();
    for batch in groups.chunks_mut(MAX_READS_AT_ONCE) {
        let mut reads = Vec::with_capacity(batch.len());
        for group in batch.iter() {
            let reader = group[0].search.reader();
            reads.push(reader.file.start_read(reader.block_extent(group[0].block.number)));
        }

        for (group, finish_read) in batch.iter_mut().zip(reads) {
            let reader = group[0].search.reader();
            let number = group[0].block.number;
            let stored = finish_read()?;
            reader.search_stored(number, &stored, key_searches(group))?;
        }
    }
    Ok(())
}

fn key_searches<'s>(group: &'s mut [BlockSearch<'_>]) -> impl Iterator<Item = KeySearch<'s>> {
    group.iter_mut().map(|one| KeySearch { key: one.search.key.bytes, found: &mut one.record })
}
