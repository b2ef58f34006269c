//! One piece of compaction work, and the tables that it must take along.

use std::sync::Arc;

use crate::key::KeyRange;
use crate::tree::directory::LiveTable;
use crate::tree::run::Run;
use crate::tree::version::{Place, Version};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Merge,
    /// The files change level as they are.
    Move,
    /// The tables hold nothing that can still be read.
    Discard,
    /// A merge of one table, to take back the filter bits that it got beyond its share.
    Refit,
}

pub struct Job {
    /// Newest first, and none empty.
    pub inputs: Vec<Arc<Run>>,
    pub place: Place,
    pub action: Action,
}

impl Job {
    /// Merges `inputs` with the tables of `level` that they overlap.
    pub fn merge_down(
        version: &Version,
        mut inputs: Vec<Arc<Run>>,
        level: usize,
        table_bytes: u64,
    ) -> Self {
        if let (Some(below), Some(span)) = (version.level(level), span(&inputs)) {
            let mut taken = below.overlapping(&span);
            // Small neighbours join in, or keys that arrive in order would leave countless tables.
            let input_bytes: u64 = inputs.iter().map(|run| run.data_bytes).sum();
            let mut spare = (2 * input_bytes).min(table_bytes / 2);
            let mut joins = |at: usize| {
                let left =
                    below.tables.get(at).and_then(|table| spare.checked_sub(table.data_bytes()));
                left.inspect(|&left| spare = left).is_some()
            };
            while taken.start > 0 && joins(taken.start - 1) {
                taken.start -= 1;
            }
            while joins(taken.end) {
                taken.end += 1;
            }
            inputs.extend((!taken.is_empty()).then(|| below.part(taken)));
        }
        Self { inputs, place: Place::Level(level), action: Action::Merge }
    }

    /// Moves `input` to `level`, if nothing is in the way and a rewrite would gain nothing.
    pub fn move_down(
        version: &Version,
        input: &Arc<Run>,
        level: usize,
        table_bytes: u64,
    ) -> Option<Self> {
        let inputs = vec![input.clone()];
        let span = span(&inputs)?;
        let is_movable = !version.level(level).is_some_and(|below| below.overlaps(&span))
            && input.deletions.is_empty()
            && input.tables.iter().all(|table| table.reader.properties().tombstones == 0)
            && input.data_bytes >= input.tables.len() as u64 * table_bytes / 8;
        is_movable.then_some(Self { inputs, place: Place::Level(level), action: Action::Move })
    }

    pub fn refit((run, table): (&Run, &Arc<LiveTable>)) -> Self {
        Self::in_place(run, vec![table.clone()], Action::Refit)
    }

    /// Works on some of `run`'s tables, and leaves any result in their place.
    pub fn in_place(run: &Run, tables: Vec<Arc<LiveTable>>, action: Action) -> Self {
        let place = Place::RunOf(tables[0].number());
        Self { inputs: vec![Arc::new(Run::new(run.level, tables))], place, action }
    }
}

fn span(runs: &[Arc<Run>]) -> Option<KeyRange> {
    KeyRange::spanning(runs.iter().flat_map(|run| &run.tables).map(|table| &table.range))
}
