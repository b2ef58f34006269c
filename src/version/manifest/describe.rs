//! Describes versions as deltas: a whole one for a snapshot, or what an edit has changed.

use std::collections::HashMap;
use std::sync::Arc;

use super::delta::{Delta, RunDelta, RunPart, TreeDelta};
use super::records::{Counters, LogPosition, TableDetails, TableRecord, ValueFileRecord};
use crate::storage::StoreDir;
use crate::tree::{LiveTable, Run, Tree};
use crate::version::edit::TreeChange;
use crate::version::version::Version;

impl Delta {
    /// The delta that makes `version` from nothing.
    pub fn snapshot(dir: &StoreDir, version: &Version, log_start: LogPosition) -> Self {
        let mut delta = Self::with_counters(dir, version);
        delta.store_id = Some(dir.store_id);
        delta.log_start = Some(log_start);
        for tree in version.trees() {
            delta.add_tree(None, tree);
        }
        delta
    }

    /// The delta of the `changes` that have led to `version`.
    pub fn of_changes(dir: &StoreDir, version: &Version, changes: &[TreeChange]) -> Self {
        let mut delta = Self::with_counters(dir, version);
        for change in changes {
            match (&change.before, &change.after) {
                (before, Some(after)) => delta.add_tree(before.as_deref(), after),
                (Some(before), None) => delta.dropped_keyspaces.push(before.id),
                (None, None) => {}
            }
        }
        delta
    }

    fn with_counters(dir: &StoreDir, version: &Version) -> Self {
        let counters = Counters {
            next_file: dir.next_file(),
            next_keyspace: version.next_keyspace(),
            sequence: version.sequence(),
        };
        Self { counters, ..Self::default() }
    }

    fn add_tree(&mut self, before: Option<&Tree>, after: &Tree) {
        let record = &after.keyspace.record;
        if before.is_none_or(|before| before.keyspace.record != *record) {
            self.keyspaces.push(record.clone());
        }

        let mut tree = TreeDelta { keyspace: after.id, ..TreeDelta::default() };
        let old_runs = before.map(|before| &before.runs[..]).unwrap_or_default();
        tree.describe_runs(old_runs, &after.runs);
        tree.describe_value_files(before, after);
        // The value files cannot change unless the runs do.
        if !tree.replaced.is_empty() || !tree.runs.is_empty() {
            self.trees.push(tree);
        }
    }
}

impl TreeDelta {
    /// Leaves out the runs at the top and at the bottom that are the same in both lists.
    fn describe_runs(&mut self, old_runs: &[Arc<Run>], new_runs: &[Arc<Run>]) {
        let same_above = count_same(old_runs.iter(), new_runs.iter());
        let old_runs = &old_runs[same_above..];
        let new_runs = &new_runs[same_above..];

        let same_below = count_same(old_runs.iter().rev(), new_runs.iter().rev());
        let old_runs = &old_runs[..old_runs.len() - same_below];
        let new_runs = &new_runs[..new_runs.len() - same_below];

        let old_numbers = old_runs.iter().flat_map(|run| &run.tables).map(|table| table.number());
        let old_positions: HashMap<u64, usize> = old_numbers.zip(0..).collect();
        self.replaced = same_above..same_above + old_runs.len();
        self.runs = new_runs.iter().map(|run| describe_run(run, &old_positions)).collect();
    }

    fn describe_value_files(&mut self, before: Option<&Tree>, after: &Tree) {
        for file in after.value_files() {
            let number = file.guard.number;
            if before.is_none_or(|before| !before.values.contains_key(&number)) {
                let file_bytes = Some(file.values.file.size);
                self.new_value_files.push(ValueFileRecord {
                    number,
                    id: file.guard.id,
                    file_bytes,
                });
            }
        }
        for number in before.iter().flat_map(|before| before.values.keys()) {
            if !after.values.contains_key(number) {
                self.dropped_value_files.push(*number);
            }
        }
    }
}

/// How many runs the two lists have in common before they first differ.
fn count_same<'a>(
    old_runs: impl Iterator<Item = &'a Arc<Run>>,
    new_runs: impl Iterator<Item = &'a Arc<Run>>,
) -> usize {
    old_runs.zip(new_runs).take_while(|(old, new)| Arc::ptr_eq(old, new)).count()
}

/// `old_positions` says, by number, where each table of the replaced runs stood.
fn describe_run(run: &Run, old_positions: &HashMap<u64, usize>) -> RunDelta {
    let mut parts = Vec::new();
    for table in &run.tables {
        match (old_positions.get(&table.number()), parts.last_mut()) {
            (Some(&position), Some(RunPart::Kept(span))) if span.end == position => span.end += 1,
            (Some(&position), _) => parts.push(RunPart::Kept(position..position + 1)),
            (None, _) => parts.push(RunPart::New(Arc::new(TableRecord::of(table)))),
        }
    }
    RunDelta { level: run.level, resume_key: run.resume_key.clone(), parts }
}

impl TableRecord {
    /// What the table says of itself.
    pub fn of(table: &LiveTable) -> Self {
        Self {
            number: table.number(),
            file_bytes: table.reader.file_size(),
            range: table.range.clone(),
            details: Some(TableDetails {
                id: table.reader.properties().placement.file_id,
                entries: table.entries(),
                data_bytes: table.reader.index().data_bytes(),
                sequence: table.sequence(),
            }),
        }
    }
}
