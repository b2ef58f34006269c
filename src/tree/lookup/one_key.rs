//! The lookup of one key. If the key is absent it takes no lock and allocates nothing.

use std::sync::Arc;

use arc_swap::Guard;

use super::table_search::{LookupKey, TableSearch};
use crate::base::entry::Record;
use crate::base::error::Result;
use crate::table::{FilterAnswer, KeySearch};
use crate::tree::demand::{is_sampled, number_lookups};
use crate::tree::lsm_tree::{Filters, Tree};
use crate::tree::run::Run;

/// The filters of this many runs are prefetched. That is more runs than a settled tree has.
const PREFETCHED_RUNS: usize = 8;

/// What one memtable or run said of a key.
pub struct Probe<'a> {
    /// `None` for a memtable.
    pub run: Option<&'a Run>,
    /// The index of the run's table whose range holds the key, if there is one.
    pub table: Option<usize>,
    /// What that table's filter said.
    pub filter_answer: FilterAnswer,
    pub record: Option<&'a Record>,
}

impl<'a> Probe<'a> {
    #[inline(always)]
    pub fn of_memtable(record: Option<&'a Record>) -> Self {
        Self { run: None, table: None, filter_answer: FilterAnswer::NoFilter, record }
    }

    #[inline(always)]
    fn of_table(search: &TableSearch<'a>, record: Option<&'a Record>) -> Self {
        let filter_answer = search.filter_answer;
        Self { run: Some(search.run), table: Some(search.table), filter_answer, record }
    }

    /// For a run that has no table whose range holds the key.
    #[inline(always)]
    fn outside(run: &'a Run) -> Self {
        Self { run: Some(run), table: None, filter_answer: FilterAnswer::NoFilter, record: None }
    }
}

/// The lookup of one key in a tree. `prefetch_filters` must be called before `ask_runs`.
pub struct Lookup<'a> {
    tree: &'a Tree,
    key: LookupKey<'a>,
    filters: Guard<Arc<Filters>>,
    /// For each of the newest runs, the table whose range holds the key.
    tables: [Option<u32>; PREFETCHED_RUNS],
}

impl<'a> Lookup<'a> {
    #[inline(always)]
    pub fn new(tree: &'a Tree, key: LookupKey<'a>) -> Self {
        Self { tree, key, filters: tree.filters.load(), tables: [None; PREFETCHED_RUNS] }
    }

    /// Each filter's line is likely to miss the processor's cache, so all are asked for at once.
    /// The caller can search the memtables while they come.
    #[inline(always)]
    pub fn prefetch_filters(&mut self) {
        let runs = self.tree.runs.iter().zip(&self.filters.by_run);
        for (slot, (run, run_filters)) in self.tables.iter_mut().zip(runs) {
            if let Some(table) = run.find(self.key.bytes) {
                run_filters[table].prefetch(self.key.hash);
                *slot = Some(table as u32);
            }
        }
    }

    /// The newest record of the key in the runs. `observe` is told what each run said.
    ///
    /// `wake` is called now and then while lookups are counted for the filter budget.
    #[inline(always)]
    pub fn ask_runs(
        &self,
        wake: impl FnOnce(),
        mut observe: impl FnMut(Probe<'_>),
    ) -> Result<Option<Record>> {
        let counters = self.tree.counters.local();
        let is_sampled =
            self.filters.counts_misses && is_sampled(number_lookups(1, counters, wake));

        let runs = self.tree.runs.iter().zip(&self.filters.by_run);
        for (run_index, (run, run_filters)) in runs.enumerate() {
            let Some(table) = self.table_in(run, run_index) else {
                observe(Probe::outside(run));
                continue;
            };

            let search = TableSearch::start(run, table, &run_filters[table], self.key, counters);
            if let Some(block) = search.block_to_search()
                && let Some(record) = search_block(&search, block)?
            {
                observe(Probe::of_table(&search, Some(&record)));
                return Ok(Some(record));
            }

            search.count_miss(is_sampled);
            if search.is_deleted_by_range() {
                observe(Probe::of_table(&search, Some(&Record::DELETED)));
                return Ok(Some(Record::DELETED));
            }
            observe(Probe::of_table(&search, None));
        }
        Ok(None)
    }

    /// The table of `run` whose range holds the key.
    #[inline(always)]
    fn table_in(&self, run: &Run, run_index: usize) -> Option<usize> {
        match self.tables.get(run_index) {
            Some(table) => table.map(|table| table as usize),
            None => run.find(self.key.bytes),
        }
    }
}

#[inline(always)]
fn search_block(search: &TableSearch<'_>, block: usize) -> Result<Option<Record>> {
    let mut found = None;
    search
        .reader()
        .find_in_block(block, [KeySearch { key: search.key.bytes, found: &mut found }])?;
    Ok(found)
}
