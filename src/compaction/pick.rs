//! What one tree needs next: the policy's choice, within what the engine allows.

use std::ops::Range;
use std::sync::Arc;

use super::free_space::FreeSpace;
use super::plan::RewritePlan;
use super::policy::{CompactionMode, CompactionPolicy, RunShape, TreeShape};
use crate::base::entry::Time;
use crate::tree::{LiveTable, Run, TablePosition, Tree, over_budget_table};

/// No flush adds to a tree of this many runs, while merging can help.
pub const MAX_RUNS: usize = 30;
/// Less garbage than this is not worth a commit.
const MIN_GARBAGE_BYTES: f64 = 16_384.0;
/// A merge leaves this share of the garbage that is allowed, in tables and in value files each,
/// to spare rewriting them.
const TOLERATED_SHARE: f64 = 1.0 / 3.0;

/// One step of work on one tree.
pub struct Compaction {
    pub tree: Arc<Tree>,
    pub task: Task,
}

pub enum Task {
    /// Drops, unread, the tables that lie wholly within a newer range deletion.
    DropDeletedTables,
    StartMerge {
        runs: Range<usize>,
        plan: RewritePlan,
    },
    /// The plan is for a merge whose own is lost, since an earlier process started it.
    ResumeMerge {
        runs: Range<usize>,
        fallback_plan: RewritePlan,
    },
    /// Rewrites one table, whose Bloom filter has more than its share of the budget.
    RewriteFilter(TablePosition),
}

impl Compaction {
    /// How much is left to do of the work that this is a step of.
    pub fn remaining_bytes(&self) -> u64 {
        match &self.task {
            Task::DropDeletedTables => 0,
            Task::StartMerge { runs, .. } | Task::ResumeMerge { runs, .. } => {
                Run::merge_bytes_of(&self.tree.runs[runs.clone()])
            }
            // It frees no space and saves no read, and so comes last.
            Task::RewriteFilter(_) => u64::MAX,
        }
    }
}

pub enum Pick {
    NothingDue,
    Due(Compaction),
    /// Something is due, and does not fit on the disk.
    NoSpace,
}

/// All that a choice depends on, beside the tree.
#[derive(Clone, Copy)]
pub struct Picker<'a> {
    pub policy: &'a dyn CompactionPolicy,
    pub space: FreeSpace,
    pub now: Time,
    /// A cap in bytes holds by leaving filters out of memory, and so needs no table rewritten.
    pub has_filter_cap: bool,
}

impl Picker<'_> {
    pub fn pick(&self, tree: &Arc<Tree>, mode: CompactionMode) -> Pick {
        if has_deleted_tables(tree) {
            return due(tree, Task::DropDeletedTables);
        }

        // The runs above an unfinished merge can be merged meanwhile, and go first: they are smaller.
        let unfinished = unfinished_merge(tree);
        let new_merge = match &unfinished {
            None if self.spare_garbage(tree, mode) < 0.0 => self.collect_garbage(tree, mode),
            None => self.restore_shape(tree, tree.runs.len(), mode),
            Some(merging) => self.restore_shape(tree, merging.start, mode),
        };

        match (new_merge, unfinished) {
            (Pick::Due(compaction), _) => Pick::Due(compaction),
            (_, Some(runs)) => self.resume_merge(tree, runs, mode),
            (Pick::NoSpace, None) => Pick::NoSpace,
            (Pick::NothingDue, None) => self.rewrite_filter(tree, mode),
        }
    }

    /// How much more garbage the tree may have. It is negative if there is too much.
    pub fn spare_garbage(&self, tree: &Tree, mode: CompactionMode) -> f64 {
        let weight = tree.weight() as f64;
        let allowed = MIN_GARBAGE_BYTES.max(self.policy.garbage_limit(mode) * weight);

        // A tree that cannot have too much is spared the estimate.
        if weight <= MIN_GARBAGE_BYTES { allowed } else { allowed - tree.garbage(self.now) }
    }

    /// Whether merging has fallen so far behind that writes must not go on without it.
    pub fn is_overdue(&self, tree: &Tree) -> bool {
        if tree.runs.len() >= self.overdue_runs() {
            return true;
        }
        self.overdue_garbage(tree.weight()).is_some_and(|limit| tree.garbage(self.now) > limit)
    }

    /// Whether a tree with no more than so many runs and so much weight can be overdue.
    pub fn can_be_overdue(&self, runs: usize, weight: u64) -> bool {
        runs >= self.overdue_runs() || self.overdue_garbage(weight).is_some()
    }

    fn overdue_runs(&self) -> usize {
        self.policy.overdue_limits().runs.min(MAX_RUNS)
    }

    /// The garbage that makes a tree of this weight overdue, if it can have that much.
    fn overdue_garbage(&self, weight: u64) -> Option<f64> {
        let share = self.policy.overdue_limits().garbage_share;
        let limit = share * weight as f64 + self.space.table_bytes as f64;
        (limit < weight as f64).then_some(limit)
    }

    fn collect_garbage(&self, tree: &Arc<Tree>, mode: CompactionMode) -> Pick {
        let Some(runs) = self.runs_that_fit(tree, 0..tree.runs.len()) else { return Pick::NoSpace };
        let plan = self.plan(tree, runs.clone(), mode);

        // One run gains only what is in it. That is nothing if its value files cannot be rewritten
        // in the space that there is.
        let is_futile =
            runs.len() == 1 && tree.tables().all(|table| plan.allows_trivial_move(table, self.now));
        if is_futile { Pick::NoSpace } else { due(tree, Task::StartMerge { runs, plan }) }
    }

    fn restore_shape(&self, tree: &Arc<Tree>, free_runs: usize, mode: CompactionMode) -> Pick {
        if free_runs == 0 {
            return Pick::NothingDue;
        }
        let shape_of =
            |run: &Arc<Run>| RunShape { bytes: run.merge_bytes, is_fresh: run.level == 0 };
        let shape = TreeShape {
            runs: tree.runs.iter().map(shape_of).collect(),
            free_runs,
            flush_bytes: self.space.table_bytes,
        };
        let Some(chosen) = self.policy.choose(&shape, mode) else { return Pick::NothingDue };

        // Every merge must leave fewer runs, or a fresh run that counts as merged. Above an
        // unfinished merge, a run may still be fresh afterwards.
        let is_above_merge = free_runs < tree.runs.len();
        if is_above_merge && chosen.len() == 1 {
            return Pick::NothingDue;
        }

        match self.runs_that_fit(tree, chosen) {
            Some(runs) => {
                let plan = self.plan(tree, runs.clone(), mode);
                due(tree, Task::StartMerge { runs, plan })
            }
            None => Pick::NoSpace,
        }
    }

    pub(super) fn resume_merge(
        &self,
        tree: &Arc<Tree>,
        runs: Range<usize>,
        mode: CompactionMode,
    ) -> Pick {
        // The output counts too: a value file that it no longer points to is used up already.
        let with_output = 0..tree.runs.len().min(runs.end + 1);
        let fallback_plan = self.plan(tree, with_output, mode);
        self.if_a_table_fits(tree, Task::ResumeMerge { runs, fallback_plan })
    }

    fn rewrite_filter(&self, tree: &Arc<Tree>, mode: CompactionMode) -> Pick {
        if mode != CompactionMode::Settled || self.has_filter_cap {
            return Pick::NothingDue;
        }
        match over_budget_table(tree) {
            Some(table) => self.if_a_table_fits(tree, Task::RewriteFilter(table)),
            None => Pick::NothingDue,
        }
    }

    fn if_a_table_fits(&self, tree: &Arc<Tree>, task: Task) -> Pick {
        if self.space.has(self.space.table_bytes_for(tree)) {
            due(tree, task)
        } else {
            Pick::NoSpace
        }
    }

    /// As many of `wanted`, from the newest, as there is space to merge. One alone will not do in
    /// the place of several.
    pub(super) fn runs_that_fit(&self, tree: &Tree, wanted: Range<usize>) -> Option<Range<usize>> {
        let fits = |runs: &Range<usize>| {
            let inputs = &tree.runs[runs.clone()];
            if self.space.fits(tree, inputs, Run::merge_bytes_of(inputs)) {
                return true;
            }
            // A merge of all runs writes only what is live.
            let live_bytes = || (tree.weight() as f64 - tree.garbage(self.now)).max(0.0) as u64;
            runs.len() == tree.runs.len() && self.space.fits(tree, inputs, live_bytes())
        };

        let counts = (wanted.len().min(2)..=wanted.len()).rev();
        counts.map(|count| wanted.start..wanted.start + count).find(fits)
    }

    fn plan(&self, tree: &Tree, runs: Range<usize>, mode: CompactionMode) -> RewritePlan {
        let tolerance = TOLERATED_SHARE * self.policy.garbage_limit(mode);
        RewritePlan::new(tree, runs, tolerance, &self.space)
    }
}

pub(super) fn due(tree: &Arc<Tree>, task: Task) -> Pick {
    Pick::Due(Compaction { tree: tree.clone(), task })
}

/// The runs of the newest merge that has begun and not ended. They share a resume key.
pub(super) fn unfinished_merge(tree: &Tree) -> Option<Range<usize>> {
    let start = tree.runs.iter().position(|run| run.resume_key.is_some())?;
    let resume_key = &tree.runs[start].resume_key;
    let count = tree.runs[start..].iter().take_while(|run| run.resume_key == *resume_key).count();
    Some(start..start + count)
}

fn has_deleted_tables(tree: &Tree) -> bool {
    if tree.runs.iter().all(|run| run.deletions.is_empty()) {
        return false;
    }
    tree.runs
        .iter()
        .enumerate()
        .any(|(at, run)| run.tables.iter().any(|table| is_deleted_by(&tree.runs[..at], table)))
}

/// Whether one of the `newer` runs deletes the whole range of `table`.
pub(super) fn is_deleted_by(newer: &[Arc<Run>], table: &LiveTable) -> bool {
    newer
        .iter()
        .filter_map(|run| run.deletions.covering(&table.range.start))
        .any(|deletion| deletion.range.covers(&table.range))
}
