//! A compaction that the user has asked for. It leaves one run, and none of the old tables.

use std::sync::Arc;

use super::pick::{Pick, Picker, Task, due, unfinished_merge};
use super::plan::RewritePlan;
use super::policy::CompactionMode;
use crate::tree::Tree;

pub struct ManualCompaction {
    /// The files numbered below this are the old ones.
    first_new_file: u64,
    has_merged_all_runs: bool,
}

impl ManualCompaction {
    pub fn new(first_new_file: u64) -> Self {
        Self { first_new_file, has_merged_all_runs: false }
    }

    /// The next step, which the caller must take or else give up.
    pub fn next_step(&mut self, picker: &Picker<'_>, tree: &Arc<Tree>) -> Pick {
        if let Some(runs) = unfinished_merge(tree) {
            // Writes go on meanwhile, and may be waiting for a merge of the runs that they add.
            return if picker.is_overdue(tree) {
                picker.pick(tree, CompactionMode::Busy)
            } else {
                picker.resume_merge(tree, runs, CompactionMode::Settled)
            };
        }
        if self.is_done(picker, tree) {
            return Pick::NothingDue;
        }

        let Some(runs) = picker.runs_that_fit(tree, 0..tree.runs.len()) else {
            return Pick::NoSpace;
        };
        self.has_merged_all_runs |= runs.len() == tree.runs.len();
        let plan = RewritePlan::manual(tree, runs.clone(), self.first_new_file, &picker.space);
        due(tree, Task::StartMerge { runs, plan })
    }

    fn is_done(&self, picker: &Picker<'_>, tree: &Tree) -> bool {
        if tree.runs.is_empty() {
            return true;
        }
        let has_old_tables = tree.tables().any(|table| table.number() < self.first_new_file);
        if !self.has_merged_all_runs || has_old_tables {
            return false;
        }

        // Where space is short, one merge cannot empty all the value files that have garbage.
        let all_runs = 0..tree.runs.len();
        let plan = RewritePlan::manual(tree, all_runs, self.first_new_file, &picker.space);
        plan.emptied_files.is_empty()
    }
}
