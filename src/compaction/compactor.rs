//! Carries out compactions, and commits them together.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::free_space::FreeSpace;
use super::pick::{Compaction, Task, is_deleted_by};
use super::plan::RewritePlan;
use super::step::Step;
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::base::events::event;
use crate::base::writes::KeyspaceId;
use crate::tree::{Run, Tree};
use crate::version::{Edit, VersionSet};

/// Any number of threads can use it at once, but only one for each keyspace.
#[derive(Default)]
pub struct Compactor {
    /// Those of each keyspace's unfinished merges, by their resume keys.
    plans: Mutex<HashMap<KeyspaceId, HashMap<Bytes, RewritePlan>>>,
}

/// What a compaction has made of a tree, until that is committed.
struct Outcome {
    before: Arc<Tree>,
    after: Arc<Tree>,
    /// If it was a step of a merge that goes on.
    unfinished: Option<UnfinishedMerge>,
}

struct UnfinishedMerge {
    resume_key: Bytes,
    plan: RewritePlan,
}

impl Compactor {
    /// Returns the bytes of tables that were used up. After a shortage, nothing has changed.
    pub fn run(
        &self,
        versions: &VersionSet,
        compactions: Vec<Compaction>,
        space: &FreeSpace,
        now: Time,
    ) -> Result<u64> {
        let mut outcomes = Vec::new();
        for compaction in compactions {
            outcomes.push(self.write(versions, compaction, space, now)?);
        }

        versions.commit(outcomes.iter().map(Outcome::edit).collect())?;

        let mut merged_bytes = 0;
        for outcome in outcomes {
            outcome.report();
            merged_bytes += outcome.merged_bytes();
            self.keep_plans(outcome);
        }
        Ok(merged_bytes)
    }

    /// Is told of a keyspace that has been dropped.
    pub fn forget(&self, keyspace: KeyspaceId) {
        self.plans.lock().remove(&keyspace);
    }

    /// Writes the new tables of one compaction.
    fn write(
        &self,
        versions: &VersionSet,
        Compaction { tree, task }: Compaction,
        space: &FreeSpace,
        now: Time,
    ) -> Result<Outcome> {
        let (runs, plan) = match task {
            Task::DropDeletedTables => {
                return Ok(Outcome::finished(&tree, without_deleted_tables(&tree)));
            }
            Task::RewriteFilter(table) => {
                let plan = RewritePlan::tables_only();
                let runs = Step::new(versions, &tree, &plan, space, now).rewrite_table(table)?;
                return Ok(Outcome::finished(&tree, runs));
            }
            Task::StartMerge { runs, plan } => (runs, plan),
            Task::ResumeMerge { runs, fallback_plan } => {
                let mut plan = self.plan_of(&tree, runs.start).unwrap_or(fallback_plan);
                // The merge must be able to end, so what it would only like to move comes second.
                if !space.has(2 * space.table_bytes_for(&tree)) {
                    plan.emptied_files.clear();
                }
                (runs, plan)
            }
        };

        let merged = Step::new(versions, &tree, &plan, space, now).merge(runs)?;
        Ok(Outcome {
            after: tree.with_runs(merged.runs),
            before: tree,
            unfinished: merged.resume_key.map(|resume_key| UnfinishedMerge { resume_key, plan }),
        })
    }

    fn plan_of(&self, tree: &Tree, run: usize) -> Option<RewritePlan> {
        let resume_key = tree.runs[run].resume_key.as_ref()?;
        self.plans.lock().get(&tree.id)?.get(resume_key).cloned()
    }

    /// Keeps the plans of just those merges that are unfinished now.
    fn keep_plans(&self, Outcome { after, unfinished, .. }: Outcome) {
        let mut all_plans = self.plans.lock();
        let mut plans = all_plans.remove(&after.id).unwrap_or_default();

        plans.retain(|key, _| after.runs.iter().any(|run| run.resume_key.as_ref() == Some(key)));
        if let Some(merge) = unfinished {
            plans.insert(merge.resume_key, merge.plan);
        }
        if !plans.is_empty() {
            all_plans.insert(after.id, plans);
        }
    }
}

impl Outcome {
    fn finished(before: &Arc<Tree>, runs: Vec<Arc<Run>>) -> Self {
        Self { before: before.clone(), after: before.with_runs(runs), unfinished: None }
    }

    fn edit(&self) -> Edit {
        Edit::ReplaceRuns {
            keyspace: self.before.id,
            replaced: self.before.runs.len(),
            runs: self.after.runs.clone(),
        }
    }

    /// What it has taken out of the tree, or put in if that is more.
    fn merged_bytes(&self) -> u64 {
        let removed = weight_only_in(&self.before, &self.after);
        let added = weight_only_in(&self.after, &self.before);
        removed.max(added)
    }

    fn report(&self) {
        self.before.counters.local().compactions.add(1);
        event!(
            Info,
            "compaction took a keyspace from {} bytes in {} runs to {} bytes in {}",
            self.before.disk_bytes,
            self.before.runs.len(),
            self.after.disk_bytes,
            self.after.runs.len()
        );
    }
}

fn weight_only_in(tree: &Tree, other: &Tree) -> u64 {
    let shared: HashSet<_> = other.tables().map(|table| table.number()).collect();
    tree.tables()
        .filter(|table| !shared.contains(&table.number()))
        .map(|table| table.weight())
        .sum()
}

fn without_deleted_tables(tree: &Tree) -> Vec<Arc<Run>> {
    let mut runs = Vec::new();
    for (at, run) in tree.runs.iter().enumerate() {
        let mut tables = run.tables.clone();
        tables.retain(|table| !is_deleted_by(&tree.runs[..at], table));

        let is_unchanged = tables.len() == run.tables.len();
        runs.push(if is_unchanged { run.clone() } else { run.with_tables(tables) });
    }
    runs
}
