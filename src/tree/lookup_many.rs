//! The lookup of many keys, one step for all of them at a time, so that their cache misses
//! overlap and keys in one block share a read.

use std::sync::Arc;

use super::budget::Demand;
use super::run::Run;
use super::view::View;
use crate::entry::Record;
use crate::error::Result;
use crate::filter::KeyHash;
use crate::memtable::Moment;
use crate::stats::Counters;
use crate::table::Filter;

/// A key that no memtable holds.
struct Search<'a> {
    key: &'a [u8],
    hash: KeyHash,
    /// Its place among the keys asked for.
    index: usize,
    /// The table of the present run whose range holds it, unless its search has ended.
    table: Option<usize>,
    is_sampled: bool,
    has_ended: bool,
}

/// A search that must read a block.
struct Read {
    table: usize,
    block: usize,
    search: usize,
    filter_answer: Option<bool>,
    record: Option<Record>,
}

impl View {
    /// Gives `found` the index and the newest record of each key that has one.
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        keys: &[K],
        moment: &Moment,
        counters: &Counters,
        mut found: impl FnMut(usize, Record),
    ) -> Result<()> {
        let filters = self.version.filters.load();
        let mut searches = Vec::with_capacity(keys.len());
        for (index, key) in keys.iter().map(K::as_ref).enumerate() {
            let hash = KeyHash::of(key);
            match self.get_from_memtables(key, hash, Some(moment), |_| {}) {
                Some(record) => found(index, record),
                None => {
                    let is_sampled = filters.counts_misses && Demand::samples(counters);
                    searches.push(Search {
                        key,
                        hash,
                        index,
                        table: None,
                        is_sampled,
                        has_ended: false,
                    });
                }
            }
        }
        for (run, filters) in self.version.runs.iter().zip(&filters.by_run) {
            search_run(run, filters, &mut searches, counters, &mut found)?;
        }
        Ok(())
    }
}

fn search_run(
    run: &Run,
    filters: &[Arc<Filter>],
    searches: &mut [Search<'_>],
    counters: &Counters,
    found: &mut impl FnMut(usize, Record),
) -> Result<()> {
    let mut conclude = |search: &mut Search<'_>, table, filter_answer, record: Option<Record>| {
        let missed =
            || run.note_miss(table, search.key, filter_answer, search.is_sampled, counters);
        if let Some(record) = record.or_else(missed) {
            search.has_ended = true;
            found(search.index, record);
        }
    };
    for search in &mut *searches {
        search.table = if search.has_ended { None } else { run.find(search.key) };
        search.table.inspect(|&table| filters[table].prefetch(search.hash));
    }
    let mut reads = Vec::new();
    for (at, search) in searches.iter_mut().enumerate() {
        let Some(table) = search.table else { continue };
        match filters[table].ask_counted(search.hash, counters) {
            Some(false) => conclude(search, table, Some(false), None),
            filter_answer => {
                let block = run.tables[table].reader.index().block_for(search.key);
                reads.push(Read { table, block, search: at, filter_answer, record: None });
            }
        }
    }
    reads.sort_unstable_by_key(|read| (read.table, read.block));
    for sharing in reads.chunk_by_mut(|a, b| (a.table, a.block) == (b.table, b.block)) {
        let (reader, block) = (&run.tables[sharing[0].table].reader, sharing[0].block);
        reader.find_in_block(
            block,
            sharing.iter_mut().map(|read| (searches[read.search].key, &mut read.record)),
        )?;
    }
    for read in reads {
        conclude(&mut searches[read.search], read.table, read.filter_answer, read.record);
    }
    Ok(())
}
