//! Which jobs are under way, and how long such jobs take.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::back_pressure::{Forecast, Speed};
use super::flush::flush_work;
use super::scheduler::{Job, Running};
use crate::base::events::Deferral;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::memtable::Memtable;
use crate::tree::Tree;

#[derive(Default)]
pub struct JobBoard {
    board: Mutex<Board>,
    job_ended: Condvar,
}

#[derive(Default)]
struct Board {
    running: Running,
    /// Counts the jobs that have ended, so that no waiter misses one.
    ended: u64,
    flushes: u64,
    /// When the latest compaction started.
    merge_start: Option<Instant>,
    /// What has been merged since a run was last added.
    merged_bytes: u64,
    /// The trees of dropped keyspaces, whose files take long to remove.
    dropped_trees: Vec<Arc<Tree>>,
    flush_speed: Speed,
    merge_speed: Speed,
    pending_flush: Option<PendingFlush>,
}

struct PendingFlush {
    /// The frozen memtable's last commit.
    sequence: Sequence,
    work_bytes: u64,
    forecast: Forecast,
}

/// The board at one time.
pub struct BoardSnapshot {
    pub running: Running,
    pub ended: u64,
    pub merged_bytes: u64,
    pub has_dropped_files: bool,
}

/// The right to run a job. The job counts as under way until this drops.
pub struct Claim<'a> {
    board: &'a JobBoard,
    is_flush: bool,
    keyspaces: Vec<KeyspaceId>,
    start: Instant,
    /// Last. A logger that called into the store any earlier might wait for this very job.
    _deferral: Deferral,
}

impl JobBoard {
    pub fn snapshot(&self) -> BoardSnapshot {
        let board = self.board.lock();
        BoardSnapshot {
            running: board.running.clone(),
            ended: board.ended,
            merged_bytes: board.merged_bytes,
            has_dropped_files: !board.dropped_trees.is_empty(),
        }
    }

    /// The caller must hold the planner's lock, under which the job was found free to start.
    pub fn claim(&self, job: &Job) -> Claim<'_> {
        let keyspaces = match job {
            Job::Compact(compactions) => compactions.iter().map(|step| step.tree.id).collect(),
            _ => Vec::new(),
        };
        self.enter(&mut self.board.lock(), matches!(job, Job::Flush), keyspaces)
    }

    /// Keeps other compactions from starting, until `claim_manually` is called. The caller must
    /// hold the planner's lock.
    pub fn announce_manual_compaction(&self) {
        self.board.lock().running.manual_waiters += 1;
    }

    /// Waits until no compaction is under way, and claims `keyspace`.
    pub fn claim_manually(&self, keyspace: KeyspaceId) -> Claim<'_> {
        let mut board = self.board.lock();
        self.job_ended.wait_while(&mut board, |board| !board.running.keyspaces.is_empty());

        board.running.manual_waiters -= 1;
        self.enter(&mut board, false, vec![keyspace])
    }

    fn enter(&self, board: &mut Board, is_flush: bool, keyspaces: Vec<KeyspaceId>) -> Claim<'_> {
        board.running.jobs += 1;
        board.running.is_flushing |= is_flush;
        board.running.keyspaces.extend(&keyspaces);

        let start = Instant::now();
        if !keyspaces.is_empty() {
            board.merge_start = Some(start);
        }
        Claim { board: self, is_flush, keyspaces, start, _deferral: Deferral::begin() }
    }

    /// Returns once more than so many jobs have `ended`.
    pub fn wait_for_end(&self, ended: u64) {
        self.job_ended.wait_while(&mut self.board.lock(), |board| board.ended == ended);
    }

    pub fn wait_for_all(&self) {
        self.job_ended.wait_while(&mut self.board.lock(), |board| board.running.jobs > 0);
    }

    /// Sleeps for `delay`, or until a flush ends.
    pub fn sleep_until_flush(&self, delay: Duration) {
        let mut board = self.board.lock();
        let flushes = board.flushes;
        self.job_ended.wait_while_for(&mut board, |board| board.flushes == flushes, delay);
    }

    pub fn add_dropped_tree(&self, tree: Arc<Tree>) {
        self.board.lock().dropped_trees.push(tree);
    }

    pub fn take_dropped_trees(&self) -> Vec<Arc<Tree>> {
        std::mem::take(&mut self.board.lock().dropped_trees)
    }

    /// Notes that what was merged so far has paid for a new run.
    pub fn spend_merged_bytes(&self) {
        self.board.lock().merged_bytes = 0;
    }

    /// How long `frozen` is expected to stay frozen.
    pub fn time_until_flushed(&self, frozen: &Memtable, now: Instant) -> Duration {
        self.board.lock().pending_flush_of(frozen, now).forecast.time_left(now)
    }

    /// How long the merging that `debt_of` asks for is expected to take, if any is under way.
    /// `debt_of` is given what has been merged since a run was last added.
    pub fn time_until_paid(
        &self,
        debt_of: impl FnOnce(u64) -> u64,
        now: Instant,
    ) -> Option<Duration> {
        let board = self.board.lock();
        let debt_bytes = debt_of(board.merged_bytes);
        if debt_bytes == 0 || board.running.keyspaces.is_empty() {
            return None;
        }

        let forecast = Forecast::new(board.merge_start?, board.merge_speed.time_for(debt_bytes));
        Some(forecast.time_left(now))
    }

    /// Notes that so many bytes must yet be merged before `frozen` is flushed.
    pub fn forecast_flush(&self, frozen: &Memtable, merge_debt_bytes: u64) {
        let now = Instant::now();
        let board = &mut *self.board.lock();

        let work_bytes = board.pending_flush_of(frozen, now).work_bytes;
        let work_time =
            board.merge_speed.time_for(merge_debt_bytes) + board.flush_speed.time_for(work_bytes);
        board.pending_flush_of(frozen, now).forecast.revise(now, work_time);
    }
}

impl Board {
    fn pending_flush_of(&mut self, frozen: &Memtable, now: Instant) -> &mut PendingFlush {
        let sequence = frozen.sequence();
        self.pending_flush.take_if(|pending| pending.sequence != sequence);

        self.pending_flush.get_or_insert_with(|| {
            let work_bytes = flush_work(frozen);
            let forecast = Forecast::new(now, self.flush_speed.time_for(work_bytes));
            PendingFlush { sequence, work_bytes, forecast }
        })
    }
}

impl Claim<'_> {
    pub fn note_flushed(&self, frozen: &Memtable) {
        let work_bytes = flush_work(frozen);

        let mut board = self.board.board.lock();
        board.flushes += 1;
        board.flush_speed.note(work_bytes, self.start.elapsed());
        board.pending_flush.take_if(|pending| pending.sequence == frozen.sequence());
    }

    pub fn note_merged(&self, bytes: u64) {
        let mut board = self.board.board.lock();
        board.merge_speed.note(bytes, self.start.elapsed());
        board.merged_bytes += bytes;
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut board = self.board.board.lock();
        board.running.jobs -= 1;
        if self.is_flush {
            board.running.is_flushing = false;
        }
        for keyspace in &self.keyspaces {
            board.running.keyspaces.remove(keyspace);
        }

        board.ended += 1;
        self.board.job_ended.notify_all();
    }
}
