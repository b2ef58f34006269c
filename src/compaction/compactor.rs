//! Chooses among the keyspaces' jobs, runs one step, and commits it.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::pick::{self, Job, Pace};
use super::plan::Plan;
use super::room::Room;
use super::step::Step;
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::base::writes::KeyspaceId;
use crate::tree::{KeyspaceRef, LiveTable, Run, Tree};
use crate::version::{Edit, Version, VersionSet};

/// The right to compact a store. Its owner keeps it to one, so that steps cannot conflict.
#[derive(Default)]
pub struct Compactor {
    /// Those of the unfinished merges, by their floors.
    plans: HashMap<(KeyspaceId, Bytes), Plan>,
}

pub enum Progress {
    /// A step was taken, which used up so many bytes of tables.
    Made(u64),
    NothingDue,
    /// What is due does not fit on the disk.
    NoRoom(Error),
}

/// How far a rewrite of a whole keyspace has come.
pub struct Thorough {
    keyspace: KeyspaceRef,
    /// The files numbered below this are the old ones.
    mark: u64,
    has_taken_all_runs: bool,
}

impl Thorough {
    pub fn new(keyspace: KeyspaceRef, versions: &VersionSet) -> Self {
        Self { keyspace, mark: versions.dir.next_file(), has_taken_all_runs: false }
    }
}

/// What one step works with.
struct Scene<'a> {
    versions: &'a VersionSet,
    version: Arc<Version>,
    room: Room,
    now: Time,
}

impl<'a> Scene<'a> {
    fn of(versions: &'a VersionSet, now: Time) -> Self {
        Self { versions, version: versions.version(), room: Room::measure(versions), now }
    }

    fn no_room(&self) -> Progress {
        Progress::NoRoom(self.room.shortage("compact", self.versions.dir.storage.path()))
    }
}

impl Compactor {
    /// Takes a step of the job that has least left to do, so that no large one holds up others.
    pub fn step(&mut self, versions: &VersionSet, pace: Pace, now: Time) -> Result<Progress> {
        let scene = Scene::of(versions, now);
        // A cap in bytes holds by leaving filters out of memory, and rewrites nothing.
        let is_wanted =
            |job: &Job| !matches!(job, Job::Refit(..)) || versions.filter_cap().is_none();
        let jobs = scene.version.trees().filter_map(|tree| {
            Some((tree, pick::pick(tree, pace, &scene.room, now).filter(is_wanted)?))
        });
        match jobs.min_by_key(|(tree, job)| cost(tree, job)) {
            Some((tree, job)) => self.run(&scene, tree, job, pace),
            None => {
                self.plans.clear();
                Ok(Progress::NothingDue)
            }
        }
    }

    /// Takes a step towards one run in which nothing is left of the files that were there.
    pub fn step_thoroughly(
        &mut self,
        versions: &VersionSet,
        work: &mut Thorough,
        now: Time,
    ) -> Result<Progress> {
        let scene = Scene::of(versions, now);
        let tree = scene.version.tree(&work.keyspace)?;
        let plan = |runs| Plan::thorough(tree, runs, work.mark, &scene.room);
        let is_done = || {
            let has_old_tables = tree.tables().any(|table| table.number() < work.mark);
            work.has_taken_all_runs && !has_old_tables && plan(tree.runs.len()).victims.is_empty()
        };
        let job = match pick::unfinished_merge(tree) {
            Some(runs) => Job::Resume(runs),
            None if tree.runs.is_empty() || is_done() => return Ok(Progress::NothingDue),
            None => pick::start(tree, tree.runs.len(), &scene.room, now, plan).unwrap_or(Job::Wait),
        };
        work.has_taken_all_runs |= matches!(job, Job::Start(count, _) if count == tree.runs.len());
        self.run(&scene, tree, job, Pace::Settled)
    }

    fn run(&mut self, scene: &Scene<'_>, tree: &Tree, job: Job, pace: Pace) -> Result<Progress> {
        let Scene { versions, version, room, now } = scene;
        let (table_bytes, step_bytes) = (room.table_bytes_for(tree), room.step_bytes(tree));
        let step = Step {
            versions,
            version,
            tree,
            plan: &Plan::tables_only(),
            now: *now,
            table_bytes,
            step_bytes,
        };
        let (inputs, plan) = match job {
            Job::Wait => return Ok(scene.no_room()),
            Job::Discard => return commit(versions, tree, without_covered(tree)),
            Job::Refit(..) | Job::Resume(_) if room.beyond(table_bytes).is_none() => {
                return Ok(scene.no_room());
            }
            Job::Refit(run, table) => return commit(versions, tree, step.refit(run, table)?),
            Job::Start(count, plan) => (0..count, plan),
            Job::Resume(runs) => {
                let kept = tree.runs[runs.start]
                    .resume_key
                    .clone()
                    .and_then(|floor| self.plans.remove(&(tree.id, floor)));
                // The output counts too: a file that it has left is used up already.
                let with_output = tree.runs.len().min(runs.end + 1);
                let mut plan =
                    kept.unwrap_or_else(|| Plan::new(tree, with_output, pace.tolerance(), room));
                // The merge must be able to end, so what it would only like to move comes second.
                if room.beyond(2 * table_bytes).is_none() {
                    plan.victims.clear();
                }
                (runs, plan)
            }
        };
        let (runs, floor) = Step { plan: &plan, ..step }.merge(inputs)?;
        let progress = commit(versions, tree, runs)?;
        self.plans.extend(floor.map(|floor| ((tree.id, floor), plan)));
        Ok(progress)
    }
}

fn cost(tree: &Tree, job: &Job) -> u64 {
    match job {
        Job::Discard => 0,
        Job::Start(count, _) => Run::merge_bytes_of(&tree.runs[..*count]),
        Job::Resume(runs) => Run::merge_bytes_of(&tree.runs[runs.clone()]),
        Job::Refit(..) => u64::MAX - 1,
        Job::Wait => u64::MAX,
    }
}

fn without_covered(tree: &Tree) -> Vec<Arc<Run>> {
    let keep = |(at, run): (usize, &Arc<Run>)| {
        run.with_tables(
            run.tables.iter().filter(|table| !pick::is_covered(tree, at, table)).cloned().collect(),
        )
    };
    tree.runs.iter().enumerate().map(keep).collect()
}

/// Puts `runs` in the place of `tree`'s. Only flushes and loads have changed it since, at the top.
fn commit(versions: &VersionSet, tree: &Tree, runs: Vec<Arc<Run>>) -> Result<Progress> {
    let after = tree.with_runs(runs);
    let (replaced, runs) = (tree.runs.len(), after.runs.clone());
    versions.commit(vec![Edit::ReplaceRuns { keyspace: tree.id, replaced, runs }])?;
    tree.counters.local().compactions.add(1);
    event!(
        Info,
        "compaction took a keyspace from {} bytes in {} runs to {} bytes in {}",
        tree.disk_bytes,
        tree.runs.len(),
        after.disk_bytes,
        after.runs.len()
    );
    let only_in = |one: &Tree, other: &Tree| -> u64 {
        let others: std::collections::HashSet<_> =
            other.tables().map(|table| table.number()).collect();
        one.tables()
            .filter(|table| !others.contains(&table.number()))
            .map(|table| LiveTable::weight(table))
            .sum()
    };
    Ok(Progress::Made(only_in(tree, &after).max(only_in(&after, tree))))
}
