//! The live tables at one time, and the edits that lead from one such set to the next.

use std::collections::HashSet;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::directory::LiveTable;
use super::run::Run;
use crate::table::Filter;

/// Level 0 holds any number of runs, and each of the others at most one.
pub const LAST_LEVEL: usize = 6;

pub struct Version {
    /// Newest first, and none empty.
    pub runs: Vec<Arc<Run>>,
    /// How many runs have ever been added at the top.
    pub epoch: u64,
    /// The one part that changes. Gathering the tables' filters here lets a lookup reach them
    /// all with one atomic load, while filter memory can still move under old snapshots.
    pub filters: ArcSwap<Filters>,
}

#[derive(Default)]
pub struct Filters {
    /// In the order of the runs and their tables.
    pub by_run: Vec<Vec<Arc<Filter>>>,
    pub bytes: u64,
    /// Whether filter memory can move, so that counting misses is worth its cost.
    pub counts_misses: bool,
}

/// Where an edit's new tables go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Into a new run at the top of level 0.
    Newest,
    /// Into the run of a level below 0.
    Level(usize),
    /// Into the run that has the table of this number.
    RunOf(u64),
}

pub struct Edit {
    pub removed: Vec<Arc<LiveTable>>,
    /// In key order.
    pub added: Vec<Arc<LiveTable>>,
    pub place: Place,
}

impl Edit {
    /// The tables that leave the tree, and do not just move within it.
    pub fn retired(&self) -> impl Iterator<Item = &Arc<LiveTable>> {
        let added = numbers(&self.added);
        self.removed.iter().filter(move |table| !added.contains(&table.number()))
    }
}

pub fn numbers<'a>(tables: impl IntoIterator<Item = &'a Arc<LiveTable>>) -> HashSet<u64> {
    tables.into_iter().map(|table| table.number()).collect()
}

impl Version {
    /// It cannot serve lookups until `gather_filters` has been called.
    pub fn new(runs: Vec<Arc<Run>>, epoch: u64) -> Self {
        Self { runs, epoch, filters: ArcSwap::default() }
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> {
        self.runs.iter().flat_map(|run| &run.tables)
    }

    pub fn level0(&self) -> &[Arc<Run>] {
        &self.runs[..self.runs.partition_point(|run| run.level == 0)]
    }

    /// The run of a level below 0.
    pub fn level(&self, level: usize) -> Option<&Arc<Run>> {
        self.runs.iter().find(|run| run.level == level)
    }

    /// Takes up the filters that the tables hold now.
    pub fn gather_filters(&self, counts_misses: bool) {
        let of_run = |run: &Arc<Run>| {
            run.tables.iter().map(|table| table.reader.filter.load_full()).collect()
        };
        let by_run = self.runs.iter().map(of_run).collect();
        let bytes = self.tables().map(|table| table.reader.filter_memory_bytes()).sum();
        self.filters.store(Arc::new(Filters { by_run, bytes, counts_misses }));
    }

    /// The runs that are newer than `place`, and those that are older.
    pub fn around(&self, place: Place) -> (&[Arc<Run>], &[Arc<Run>]) {
        let (newer, rest) = self.runs.split_at(self.position(place));
        (newer, &rest[usize::from(rest.first().is_some_and(|run| place.is(run)))..])
    }

    pub fn edited(&self, edit: &Edit) -> Self {
        let (mut runs, at) = (self.runs.clone(), self.position(edit.place));
        if !runs.get(at).is_some_and(|run| edit.place.is(run)) {
            let level = if let Place::Level(level) = edit.place { level } else { 0 };
            runs.insert(at, Arc::new(Run::new(level, Vec::new())));
        }
        let removed = numbers(&edit.removed);
        for (index, run) in runs.iter_mut().enumerate() {
            let stays = |table: &&Arc<LiveTable>| !removed.contains(&table.number());
            let mut tables: Vec<_> = run.tables.iter().filter(stays).cloned().collect();
            if index == at {
                tables.extend(edit.added.iter().cloned());
                tables.sort_by(|a, b| a.range.start.cmp(&b.range.start));
            }
            if index == at || tables.len() != run.tables.len() {
                *run = Arc::new(Run::new(run.level, tables));
            }
        }
        runs.retain(|run| !run.tables.is_empty());
        Self::new(runs, self.epoch + u64::from(edit.place == Place::Newest))
    }

    /// The index that the run at `place` has, or would have.
    fn position(&self, place: Place) -> usize {
        match place {
            Place::Newest => 0,
            Place::Level(level) => self.runs.partition_point(|run| run.level < level),
            Place::RunOf(_) => self.runs.iter().take_while(|run| !place.is(run)).count(),
        }
    }
}

impl Place {
    fn is(self, run: &Run) -> bool {
        match self {
            Self::Newest => false,
            Self::Level(level) => run.level == level,
            Self::RunOf(number) => run.tables.iter().any(|table| table.number() == number),
        }
    }
}
