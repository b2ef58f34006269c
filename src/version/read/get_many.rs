//! The lookup of many keys, one step for all of them at a time, so that their cache misses
//! overlap and keys in one block share a read.

use std::sync::Arc;

use crate::base::entry::Record;
use crate::base::error::Result;
use crate::base::stats::Counters;
use crate::filter::KeyHash;
use crate::memtable::{ReadPoint, Wanted};
use crate::table::{FilterAnswer, KeySearch, LoadedFilter};
use crate::tree::{Demand, Descent, Run, Tree};
use crate::version::view::View;

/// A key whose search has not ended.
#[derive(Clone, Copy)]
struct Search<'a> {
    key: &'a [u8],
    hash: KeyHash,
    /// Its place among the keys asked for.
    index: usize,
    /// The table of the present run whose range holds it, or a number beyond them all.
    table: usize,
}

/// A search that a table's filter did not settle alone.
struct Visit<'a> {
    search: Search<'a>,
    filter_answer: FilterAnswer,
    /// The block to look in, unless the filter said "absent".
    block: Option<usize>,
    record: Option<Record>,
}

impl View {
    /// The newest record of each key that has one, with its index, in no order.
    pub fn get_many(
        &self,
        tree: &Tree,
        keys: &[&[u8]],
        point: &ReadPoint,
    ) -> Result<Vec<(usize, Record)>> {
        let mut searches = Vec::with_capacity(keys.len());
        let start = |(index, &key)| Search { key, hash: KeyHash::of(key), index, table: 0 };
        searches.extend(keys.iter().enumerate().map(start));
        let mut found = Vec::new();
        for (memtable, point) in
            self.memtables_at(point).filter(|(memtable, _)| memtable.has(tree.id))
        {
            searches.retain(|search| {
                let record =
                    memtable.get(tree.id, search.key, search.hash, Some(&point), Wanted::Value);
                record.map(|record| found.push((search.index, record))).is_none()
            });
        }
        let (filters, counters) = (tree.filters.load(), tree.counters.local());
        // The same keys must be sampled in every run, so each gets a number of its own.
        let first_number = if filters.counts_misses {
            self.number_lookups(keys.len() as u64, counters)
        } else {
            0
        };
        let is_sampled =
            |index| filters.counts_misses && Demand::samples(first_number + index as u64);

        if tree.keyspace.storage.overlaps_reads() {
            let descent = |Search { key, hash, index, .. }| Descent {
                key,
                hash,
                index,
                is_sampled: is_sampled(index),
                run: 0,
            };
            tree.descend_together(
                &filters,
                searches.into_iter().map(descent).collect(),
                &mut found,
            )?;
            return Ok(found);
        }
        for (run, filters) in tree.runs.iter().zip(&filters.by_run) {
            let mut visits = ask_filters(run, filters, &mut searches, counters, is_sampled);
            read_blocks(run, &mut visits)?;
            let mut ended = Vec::new();
            for Visit {
                search: Search { key, hash, index, table }, filter_answer, record, ..
            } in visits
            {
                let missed = || {
                    run.tables[table].reader.note_miss(key, hash, filter_answer);
                    run.note_miss(table, key, is_sampled(index))
                };
                ended.extend(record.or_else(missed).map(|record| (index, record)));
            }
            if !ended.is_empty() {
                ended.sort_unstable_by_key(|(index, _)| *index);
                searches.retain(|search| {
                    ended.binary_search_by_key(&search.index, |(index, _)| *index).is_err()
                });
                found.append(&mut ended);
            }
        }
        Ok(found)
    }
}

/// Returns the searches for which there is more to do in this run.
fn ask_filters<'a>(
    run: &Run,
    filters: &[Arc<LoadedFilter>],
    searches: &mut [Search<'a>],
    counters: &Counters,
    is_sampled: impl Fn(usize) -> bool,
) -> Vec<Visit<'a>> {
    for search in &mut *searches {
        search.table = run.find(search.key).unwrap_or(usize::MAX);
        filters.get(search.table).inspect(|filter| filter.prefetch(search.hash));
    }
    let (mut visits, mut checks, mut skips) = (Vec::new(), 0, 0);
    for &search in &*searches {
        let Some(filter) = filters.get(search.table) else { continue };
        let filter_answer = filter.ask(search.key, search.hash);
        let is_skipped = filter_answer == FilterAnswer::Absent;
        checks += u64::from(filter_answer != FilterAnswer::NoFilter);
        skips += u64::from(is_skipped);
        if !is_skipped || !run.deletions.is_empty() || is_sampled(search.index) {
            let reader = &run.tables[search.table].reader;
            let must_read = reader.needs_read(search.key, search.hash, filter_answer);
            let block = must_read.then(|| reader.index().block_for(search.key));
            visits.push(Visit { search, filter_answer, block, record: None });
        }
    }
    counters.filter_checks.add(checks);
    counters.filter_skips.add(skips);
    visits
}

fn read_blocks(run: &Run, visits: &mut [Visit<'_>]) -> Result<()> {
    let mut reading: Vec<_> = visits
        .iter_mut()
        .filter_map(|visit| Some(((visit.search.table, visit.block?), visit)))
        .collect();
    reading.sort_unstable_by_key(|(place, _)| *place);
    for sharing in reading.chunk_by_mut(|a, b| a.0 == b.0) {
        let (table, block) = sharing[0].0;
        let searches = sharing
            .iter_mut()
            .map(|(_, visit)| KeySearch { key: visit.search.key, found: &mut visit.record });
        run.tables[table].reader.find_in_block(block, searches)?;
    }
    Ok(())
}
