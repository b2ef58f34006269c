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

    /// For a run that has no table whose range holds the key.
    #[inline(always)]
    fn outside(run: &'a Run) -> Self {
        Self { run: Some(run), table: None, filter_answer: FilterAnswer::NoFilter, record: None }
    }
}

/// A lookup whose filter lines are on their way into the processor's cache.
pub struct Lookup<'a> {
    tree: &'a Tree,
    key: LookupKey<'a>,
    filters: Guard<Arc<Filters>>,
    /// For each of the newest runs, the table whose range holds the key.
    tables: [Option<u32>; PREFETCHED_RUNS],
}

impl Tree {
    /// Each filter's line is likely to miss the processor's cache, so all are asked for at once.
    /// The caller can search the memtables while they come.
    #[inline(always)]
    pub fn start_lookup<'a>(&'a self, key: LookupKey<'a>) -> Lookup<'a> {
        let filters = self.filters.load();
        let mut lookup = Lookup { tree: self, key, filters, tables: [None; PREFETCHED_RUNS] };

        let runs = self.runs.iter().zip(&lookup.filters.by_run);
        for (slot, (run, run_filters)) in lookup.tables.iter_mut().zip(runs) {
            if let Some(table) = run.find(key.bytes) {
                run_filters[table].prefetch(key.hash);
                *slot = Some(table as u32);
            }
        }
        lookup
    }
}

impl Lookup<'_> {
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
            let mut record = None;
            if let Some(block) = search.block_to_search() {
                let key_search = KeySearch { key: self.key.bytes, found: &mut record };
                search.reader().find_in_block(block, [key_search])?;
            }
            if record.is_none() {
                record = search.miss(is_sampled);
            }

            observe(Probe {
                run: Some(run),
                table: Some(table),
                filter_answer: search.filter_answer,
                record: record.as_ref(),
            });
            if record.is_some() {
                return Ok(record);
            }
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
