//! The lookup of one key. If the key is absent it takes no lock and allocates nothing.

use crate::base::entry::Record;
use crate::base::error::Result;
use crate::base::stats::Counters;
use crate::filter::KeyHash;
use crate::memtable::{ReadPoint, Wanted};
use crate::table::FilterAnswer;
use crate::tree::{Demand, Run, Tree};
use crate::version::view::View;

/// More runs than a settled tree has.
const PLANNED_RUNS: usize = 8;
/// Where filter memory can move, so many lookups wake whoever moves it.
const LOOKUPS_PER_WAKE: u64 = 1024;

/// What one memtable or run said of a key.
pub struct Probe<'a> {
    /// The run, and its table whose range holds the key. `None` for a memtable.
    pub place: Option<(&'a Run, Option<usize>)>,
    /// What the table's filter said.
    pub filter_answer: FilterAnswer,
    pub record: Option<&'a Record>,
}

impl View {
    /// The newest record of `key`, at `point` or else at present. `observe` is told of every
    /// step, and costs nothing if it does nothing.
    #[inline]
    pub fn get(
        &self,
        tree: &Tree,
        key: &[u8],
        point: Option<&ReadPoint>,
        wanted: Wanted,
        mut observe: impl FnMut(Probe<'_>),
    ) -> Result<Option<Record>> {
        let (hash, filters) = (KeyHash::of(key), tree.filters.load());
        let runs = || tree.runs.iter().zip(&filters.by_run);
        // Each filter's line is likely to miss the cache, so all are asked for at once.
        let mut planned = [None; PLANNED_RUNS];
        for (covering, (run, filters)) in planned.iter_mut().zip(runs()) {
            *covering = run.find(key).inspect(|&at| filters[at].prefetch(hash));
        }
        for (memtable, point) in [(Some(&self.active), point), (self.frozen.as_ref(), None)] {
            let Some(memtable) = memtable else { break };
            let record = memtable.get(tree.id, key, hash, point, wanted);
            observe(Probe {
                place: None,
                filter_answer: FilterAnswer::NoFilter,
                record: record.as_ref(),
            });
            if record.is_some() {
                return Ok(record);
            }
        }
        let counters = tree.counters.local();
        let is_sampled = filters.counts_misses && Demand::samples(self.number_lookups(1, counters));
        for (number, (run, filters)) in runs().enumerate() {
            let covering = planned.get(number).copied().unwrap_or_else(|| run.find(key));
            let (mut filter_answer, mut record) = (FilterAnswer::NoFilter, None);
            if let Some(at) = covering {
                filter_answer = filters[at].ask_counted(key, hash, counters);
                if filter_answer != FilterAnswer::Absent {
                    record = run.tables[at].reader.get(key, hash, filter_answer)?;
                }
                if record.is_none() {
                    record = run.note_miss(at, key, is_sampled);
                }
            }
            observe(Probe { place: Some((run, covering)), filter_answer, record: record.as_ref() });
            if record.is_some() {
                return Ok(record);
            }
        }
        Ok(None)
    }

    /// Gives `count` lookups their numbers, and returns the first.
    #[inline]
    pub(super) fn number_lookups(&self, count: u64, counters: &Counters) -> u64 {
        let first = counters.lookups.get();
        counters.lookups.add(count);
        if first / LOOKUPS_PER_WAKE != counters.lookups.get() / LOOKUPS_PER_WAKE {
            self.version.wake.get().inspect(|wake| wake());
        }
        first
    }
}
