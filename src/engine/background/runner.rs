//! Asks the scheduler, and does what it says, on the caller's thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::flush::flush;
use super::jobs::{BoardSnapshot, Claim, JobBoard};
use super::scheduler::{self, Decision, Goal, Job, Situation};
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::events::QuietMutex;
use crate::compaction::{
    Compaction, CompactionPolicy, Compactor, DefaultPolicy, FreeSpace, ManualCompaction, Pick,
    Picker,
};
use crate::engine::health::{HealthMonitor, Work};
use crate::engine::workers::Workers;
use crate::engine::write::WritePath;
use crate::tree::{KeyspaceRef, Tree};
use crate::version::{VersionSet, View};

pub struct Background {
    pub(super) versions: Arc<VersionSet>,
    pub(super) health: Arc<HealthMonitor>,
    pub(super) workers: Arc<Workers>,
    pub(super) writes: Arc<WritePath>,
    policy: Box<dyn CompactionPolicy>,
    compactor: Compactor,
    /// The planner's lock. It is held from a look at the store until the job is claimed, so that
    /// no two threads start the same one.
    planner: QuietMutex<()>,
    pub(super) jobs: JobBoard,
}

/// What one step towards a goal came to.
pub enum Progress {
    Worked,
    /// The next step depends on a job that another thread is running.
    Blocked(JobsEnded),
    /// The goal is reached, as far as there is space for it.
    Done,
}

/// How many jobs had ended when a step was found blocked.
pub struct JobsEnded(u64);

/// What the scheduler has decided, with the job claimed if there is one.
enum NextStep<'a> {
    Run { job: Job, picker: Picker<'a>, claim: Claim<'a> },
    Freeze,
    Stop(Progress),
}

impl Background {
    pub fn new(
        versions: Arc<VersionSet>,
        health: Arc<HealthMonitor>,
        workers: Arc<Workers>,
        writes: Arc<WritePath>,
    ) -> Self {
        Self {
            versions,
            health,
            workers,
            writes,
            policy: Box::new(DefaultPolicy),
            compactor: Compactor::default(),
            planner: QuietMutex::default(),
            jobs: JobBoard::default(),
        }
    }

    /// Runs one job towards `goal`, if one may start.
    pub fn step(&self, goal: Goal) -> Result<Progress> {
        self.health.check_not_halted()?;
        let mut has_compaction_failed = false;

        loop {
            let (job, picker, claim) = match self.plan(goal, has_compaction_failed)? {
                NextStep::Run { job, picker, claim } => (job, picker, claim),
                NextStep::Freeze => {
                    self.writes.freeze()?;
                    return Ok(Progress::Worked);
                }
                NextStep::Stop(progress) => return Ok(progress),
            };

            // A compaction that only had to come first gives way, if it meets a shortage.
            let may_give_way = matches!(job, Job::Compact(_)) && !has_compaction_failed;
            match self.run(job, &picker, &claim) {
                Err(error) if error.shortage().is_some() && may_give_way && self.adds_run(goal) => {
                    has_compaction_failed = true;
                }
                Err(error) => return Err(error),
                Ok(()) => return Ok(Progress::Worked),
            }
        }
    }

    /// Like `step`, but waits if it is blocked. Says whether there may be more to do.
    pub fn step_or_wait(&self, goal: Goal) -> Result<bool> {
        match self.step(goal)? {
            Progress::Worked => {}
            Progress::Blocked(JobsEnded(ended)) => self.jobs.wait_for_end(ended),
            Progress::Done => return Ok(false),
        }
        Ok(true)
    }

    /// Returns once the memtable that is frozen now, if any, is in tables.
    pub fn flush_frozen(&self) -> Result<()> {
        let view = self.versions.view();
        // With none, this waits for the end of the job that has just flushed one.
        let sequence = view.frozen.as_ref().map(|frozen| frozen.sequence()).unwrap_or_default();
        drop(view);

        while self.step_or_wait(Goal::Flush(sequence))? {}
        Ok(())
    }

    /// Does the merging that must come before a bulk load of so many bytes is added.
    pub fn pay_for_load(&self, bytes: u64) -> Result<()> {
        while self.step_or_wait(Goal::AddRun { bytes })? {}
        self.jobs.spend_merged_bytes();
        Ok(())
    }

    /// Rewrites a keyspace as one run, step by step.
    pub fn compact_manually(&self, keyspace: &KeyspaceRef) -> Result<()> {
        let mut manual = ManualCompaction::new(self.versions.dir.next_file());

        loop {
            self.health.check_writable()?;
            // Where space is short no merge runs beside this one, and writers may be waiting for one.
            while self.step_or_wait(Goal::AddRun { bytes: 0 })? {}
            let now = self.versions.config.clock.now_or_never();

            let planning = self.planner.lock();
            self.jobs.announce_manual_compaction();
            drop(planning);
            let claim = self.jobs.claim_manually(keyspace.id);

            let picker = self.picker(now);
            let tree = self.versions.view().version.tree(keyspace)?.clone();
            match self.health.halt_on_panic(|| Ok(manual.next_step(&picker, &tree)))? {
                Pick::Due(compaction) => self.compact(vec![compaction], &picker, &claim)?,
                Pick::NoSpace => return Err(self.note_no_space(&picker)),
                Pick::NothingDue => return Ok(()),
            }
        }
    }

    /// Has the files of a dropped keyspace removed soon, once no snapshot holds them.
    pub fn discard_tree(&self, tree: Arc<Tree>) {
        self.compactor.forget(tree.id);
        if !self.workers.is_empty() {
            self.jobs.add_dropped_tree(tree);
            self.workers.wake_merger();
        }
    }

    /// Waits for the jobs that callers are running, and removes what is left to remove.
    pub fn finish(&self) {
        self.jobs.wait_for_all();
        drop(self.jobs.take_dropped_trees());
    }

    pub fn is_at_work(&self) -> bool {
        self.jobs.snapshot().running.jobs > 0
    }

    /// Whether a frozen memtable is flushed without a caller doing it.
    pub fn flushes_by_itself(&self) -> bool {
        let is_held_up = |work| self.health.shortage(work).is_some();
        !self.workers.is_empty() && !is_held_up(Work::Flush) && !is_held_up(Work::Thread)
    }

    /// How long the work that should end before the active memtable is full is expected to take:
    /// the flush of the one before it, or else overdue merging. `None` if none is under way.
    pub fn backlog_time(&self, view: &View, now: Instant) -> Option<Duration> {
        if !self.flushes_by_itself() {
            return None;
        }
        if let Some(frozen) = &view.frozen {
            return Some(self.jobs.time_until_flushed(frozen, now));
        }

        let memtable_bytes = self.versions.config.memtable_bytes;
        let debt_of = |merged_bytes| {
            scheduler::upcoming_merge_debt(view, &*self.policy, memtable_bytes, merged_bytes)
        };
        self.jobs.time_until_paid(debt_of, now)
    }

    pub fn sleep_until_flush(&self, delay: Duration) {
        self.jobs.sleep_until_flush(delay);
    }

    /// How long it is until expiry alone makes a compaction due, if it ever does.
    pub(super) fn time_until_expiry(&self) -> Result<Option<Duration>> {
        let now = self.versions.config.clock.now_or_never();

        let _planning = self.planner.lock();
        let board = self.jobs.snapshot();
        let view = Arc::clone(&self.versions.view());
        let situation = self.situation(&view, &board, self.picker(now));

        let expiry = self.health.halt_on_panic(|| Ok(scheduler::next_expiry(&situation)))?;
        Ok(expiry.map(|time| Duration::from_micros(time - now)))
    }

    fn plan(&self, goal: Goal, has_compaction_failed: bool) -> Result<NextStep<'_>> {
        let now = self.versions.config.clock.now_or_never();

        // The board is read first. So the view has the result of every job that is not on it.
        let _planning = self.planner.lock();
        let board = self.jobs.snapshot();
        let view = Arc::clone(&self.versions.view());
        let picker = self.picker(now);

        let situation =
            Situation { has_compaction_failed, ..self.situation(&view, &board, picker) };
        let schedule = self.health.halt_on_panic(|| Ok(scheduler::schedule(goal, &situation)))?;

        let starts_flush = matches!(schedule.decision, Decision::Start(Job::Flush));
        if let Some(frozen) = &view.frozen
            && (starts_flush || schedule.merge_debt_bytes > 0)
        {
            self.jobs.forecast_flush(frozen, schedule.merge_debt_bytes);
        }
        if schedule.has_more_compactions {
            self.workers.wake_helper();
        }

        Ok(match schedule.decision {
            Decision::Freeze => NextStep::Freeze,
            Decision::Start(job) => NextStep::Run { claim: self.jobs.claim(&job), job, picker },
            Decision::Wait => NextStep::Stop(Progress::Blocked(JobsEnded(board.ended))),
            Decision::NoSpace => {
                self.note_no_space(&picker);
                NextStep::Stop(Progress::Done)
            }
            Decision::Done => {
                if matches!(goal, Goal::Maintain(_) | Goal::ReclaimSpace) {
                    self.health.clear(Work::Compaction);
                }
                NextStep::Stop(Progress::Done)
            }
        })
    }

    fn picker(&self, now: Time) -> Picker<'_> {
        Picker {
            policy: &*self.policy,
            space: FreeSpace::measure(&self.versions),
            now,
            has_filter_cap: self.versions.filter_cap().is_some(),
        }
    }

    fn situation<'a>(
        &self,
        view: &'a View,
        board: &'a BoardSnapshot,
        picker: Picker<'a>,
    ) -> Situation<'a> {
        Situation {
            view,
            picker,
            running: &board.running,
            memtable_bytes: self.versions.config.memtable_bytes,
            log_bytes: self.writes.logs().current_bytes(),
            merged_bytes: board.merged_bytes,
            jobs_ended: board.ended,
            has_dropped_files: board.has_dropped_files,
            needs_upgrade: self.versions.needs_upgrade(),
            has_compaction_failed: false,
        }
    }

    /// Whether a compaction for this goal is only the price of a flush or a bulk load.
    fn adds_run(&self, goal: Goal) -> bool {
        match goal {
            Goal::Flush(_) | Goal::AddRun { .. } => true,
            Goal::Maintain(_) => self.versions.view().frozen.is_some(),
            Goal::ReclaimSpace => false,
        }
    }

    fn run(&self, job: Job, picker: &Picker<'_>, claim: &Claim<'_>) -> Result<()> {
        match job {
            Job::Flush => self.flush(picker, claim)?,
            Job::Compact(compactions) => self.compact(compactions, picker, claim)?,
            Job::RemoveDroppedFiles => drop(self.jobs.take_dropped_trees()),
        }
        Ok(())
    }

    fn flush(&self, picker: &Picker<'_>, claim: &Claim<'_>) -> Result<()> {
        let Some(frozen) = self.versions.view().frozen.clone() else { return Ok(()) };
        self.jobs.spend_merged_bytes();

        let logs = self.writes.logs();
        self.health.attempt(Work::Flush, || flush(&self.versions, logs, &frozen, &picker.space))?;
        claim.note_flushed(&frozen);

        self.workers.wake_merger();
        Ok(())
    }

    fn compact(
        &self,
        compactions: Vec<Compaction>,
        picker: &Picker<'_>,
        claim: &Claim<'_>,
    ) -> Result<()> {
        let run = || self.compactor.run(&self.versions, compactions, &picker.space, picker.now);
        let merged_bytes = self.health.attempt(Work::Compaction, run)?;
        claim.note_merged(merged_bytes);
        Ok(())
    }

    fn note_no_space(&self, picker: &Picker<'_>) -> Error {
        let shortage = picker.space.shortage("compact", self.versions.dir.storage.path());
        self.health.fail(Work::Compaction, shortage)
    }
}
