//! What background work is due. Only the user's `compact` goes around this, and it changes nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::write_rate::WriteRate;
use crate::base::entry::Time;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::compaction::{Compaction, CompactionMode, CompactionPolicy, MAX_RUNS, Pick, Picker};
use crate::tree::Tree;
use crate::version::View;

/// While compaction is overdue, each byte that is added to the trees is paid for with so many
/// merged. This bounds runs and garbage however briefly each process lives.
const MERGED_PER_ADDED: u64 = 8;
/// Small compactions of different keyspaces share a commit, up to so many.
const MAX_COMPACTIONS_PER_JOB: usize = 32;
/// A job is chosen among so many compactions that are due, so that choosing costs no more as
/// keyspaces multiply.
const MAX_CANDIDATES: usize = 4 * MAX_COMPACTIONS_PER_JOB;
/// A log of up to this size is replayed in a few milliseconds, and is not worth a table.
pub const SMALL_LOG_BYTES: u64 = 256 << 10;
/// An idle store keeps a larger log only while it is below this share of the tables.
const IDLE_LOG_SHARE: u64 = 16;
/// Deletions that free less than this wait for the next flush.
const MIN_FREED_BYTES: f64 = 16_384.0;

/// What the one who asks wants done.
#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// All that a store should do by itself, with writes coming at this rate.
    Maintain(WriteRate),
    /// The flush of the frozen memtable whose last commit this is.
    Flush(Sequence),
    /// The merging that must come before a bulk load of this size is added.
    AddRun { bytes: u64 },
    /// Anything that frees space on the disk without a flush.
    ReclaimSpace,
}

/// All that a decision depends on.
pub struct Situation<'a> {
    pub view: &'a View,
    /// Has the policy, the free space and the time.
    pub picker: Picker<'a>,
    pub running: &'a Running,
    /// The size at which a memtable is full.
    pub memtable_bytes: usize,
    /// The size of the active memtable's log.
    pub log_bytes: u64,
    /// What has been merged since a run was last added.
    pub merged_bytes: u64,
    /// How many jobs have ended since the store was opened.
    pub jobs_ended: u64,
    pub has_dropped_files: bool,
    /// The store is of an older format, and its next flush changes that.
    pub needs_upgrade: bool,
    /// A compaction has just failed for a shortage. A flush then goes ahead without it, since it
    /// may hold the deletions that end the shortage.
    pub has_compaction_failed: bool,
}

/// The jobs that are under way.
#[derive(Clone, Default)]
pub struct Running {
    pub jobs: usize,
    pub is_flushing: bool,
    /// The keyspaces that are being compacted. No two jobs work on the same one.
    pub keyspaces: BTreeSet<KeyspaceId>,
    /// Callers of `compact` who wait for their turn. No other compaction starts before they do.
    pub manual_waiters: usize,
}

pub enum Job {
    RemoveDroppedFiles,
    Flush,
    /// A step for each of some keyspaces, committed together.
    Compact(Vec<Compaction>),
}

pub enum Decision {
    Start(Job),
    /// Set the active memtable aside for a flush. It is no job, since it takes the writers' lock,
    /// whose holder may be waiting for the jobs to end.
    Freeze,
    /// Ask again once a job that is under way has ended.
    Wait,
    /// All that is left is compaction that does not fit on the disk.
    NoSpace,
    Done,
}

pub struct Schedule {
    pub decision: Decision,
    /// What must yet be merged before the frozen memtable is flushed. Writers are slowed by it.
    pub merge_debt_bytes: u64,
    /// Whether another thread could start a compaction beside this job.
    pub has_more_compactions: bool,
}

impl From<Decision> for Schedule {
    fn from(decision: Decision) -> Self {
        Self { decision, merge_debt_bytes: 0, has_more_compactions: false }
    }
}

/// The next thing to do towards `goal`.
pub fn schedule(goal: Goal, situation: &Situation<'_>) -> Schedule {
    match goal {
        Goal::Maintain(rate) => situation.maintain(rate),
        Goal::Flush(sequence) => situation.flush_through(sequence),
        Goal::AddRun { bytes } => situation.pay_for(bytes).unwrap_or(Decision::Done.into()),
        Goal::ReclaimSpace => situation.reclaim_space(),
    }
}

/// What must yet be merged for the active memtable's flush to start as soon as it is full. Writers
/// that keep pace with this fill no second memtable while the first waits for a merge.
pub fn upcoming_merge_debt(
    view: &View,
    policy: &dyn CompactionPolicy,
    memtable_bytes: usize,
    merged_bytes: u64,
) -> u64 {
    let is_overdue = view.version.totals().most_runs >= policy.overdue_limits().runs;
    if is_overdue { price_of(memtable_bytes as u64).saturating_sub(merged_bytes) } else { 0 }
}

fn price_of(added_bytes: u64) -> u64 {
    added_bytes.saturating_mul(MERGED_PER_ADDED)
}

/// When expiry alone will next make a compaction due, if ever.
pub fn next_expiry(situation: &Situation<'_>) -> Option<Time> {
    let picker = &situation.picker;
    let due_at = |tree: &Arc<Tree>| {
        tree.expired_by(picker.spare_garbage(tree, CompactionMode::Settled), picker.now)
    };
    situation.view.version.trees().filter_map(due_at).min()
}

impl Situation<'_> {
    fn maintain(&self, rate: WriteRate) -> Schedule {
        if self.has_dropped_files {
            return Decision::Start(Job::RemoveDroppedFiles).into();
        }
        let mode = match rate {
            // A process that only reads, and soon ends, should not have to wait for a merge.
            WriteRate::Unknown if self.view.frozen.is_none() => return Decision::Done.into(),
            WriteRate::Unknown | WriteRate::Burst => CompactionMode::Busy,
            WriteRate::Trickle | WriteRate::Quiet => CompactionMode::Settled,
        };

        match &self.view.frozen {
            Some(frozen) if !self.running.is_flushing && !self.needs_upgrade => {
                let flush = self.flush_through(frozen.sequence());
                if matches!(flush.decision, Decision::Start(_)) {
                    return flush;
                }
            }
            None if mode == CompactionMode::Settled && self.is_early_flush_due(rate) => {
                return Decision::Freeze.into();
            }
            _ => {}
        }
        self.or_wait(self.compact(self.trees_in_turn(), mode))
    }

    fn flush_through(&self, sequence: Sequence) -> Schedule {
        let frozen = self.view.frozen.as_ref();
        if frozen.is_some_and(|frozen| frozen.sequence() > sequence) {
            return Decision::Done.into();
        }
        if self.running.is_flushing {
            return Decision::Wait.into();
        }

        let Some(frozen) = frozen else { return Decision::Done.into() };
        self.pay_for(frozen.entry_bytes()).unwrap_or(Decision::Start(Job::Flush).into())
    }

    fn reclaim_space(&self) -> Schedule {
        if self.has_dropped_files {
            return Decision::Start(Job::RemoveDroppedFiles).into();
        }
        // A job takes space before it gives more back, so one that is under way is waited for.
        self.or_wait(self.compact(self.trees_in_turn(), CompactionMode::LowSpace))
    }

    /// What must happen before so many `bytes` are added to the trees, if anything.
    fn pay_for(&self, bytes: u64) -> Option<Schedule> {
        let totals = self.view.version.totals();
        let owed_bytes = price_of(bytes).saturating_sub(self.merged_bytes);

        let is_at_cap = totals.most_runs >= MAX_RUNS;
        let may_owe = owed_bytes > 0
            && self.picker.can_be_overdue(totals.most_runs, totals.heaviest_tree_bytes);
        if !(is_at_cap || may_owe) || self.needs_upgrade || self.has_compaction_failed {
            return None;
        }

        let is_owed_merging = |tree: &&Arc<Tree>| {
            tree.runs.len() >= MAX_RUNS || owed_bytes > 0 && self.picker.is_overdue(tree)
        };
        let overdue = self.trees_in_turn().filter(is_owed_merging);
        let mut payment = self.compact(overdue, CompactionMode::Busy);
        if matches!(payment.decision, Decision::Done | Decision::NoSpace) {
            return None;
        }

        // What a tree at the cap needs is not known, and is taken to be a full payment.
        payment.merge_debt_bytes = if is_at_cap { price_of(bytes) } else { owed_bytes };
        Some(payment)
    }

    /// All trees, from one that moves on with each job, so that each is among the candidates in turn.
    fn trees_in_turn(&self) -> impl Iterator<Item = &Arc<Tree>> {
        let version = &self.view.version;
        let pages = version.totals().keyspaces.div_ceil(MAX_CANDIDATES as u64);
        let first = (self.jobs_ended % pages) as usize * MAX_CANDIDATES;
        version.trees().skip(first).chain(version.trees().take(first))
    }

    /// The compactions that have least left to do, so that no large one holds up the others.
    fn compact<'t>(
        &self,
        trees: impl Iterator<Item = &'t Arc<Tree>>,
        mode: CompactionMode,
    ) -> Schedule {
        let is_alone = self.running.keyspaces.is_empty();
        let may_start =
            self.running.manual_waiters == 0 && (is_alone || self.picker.space.is_ample());

        let mut due = Vec::new();
        let mut must_wait = false;
        let mut lacks_space = false;
        for tree in trees {
            if !may_start || self.running.keyspaces.contains(&tree.id) {
                must_wait = true;
                continue;
            }
            match self.picker.pick(tree, mode) {
                Pick::Due(compaction) => due.push(compaction),
                Pick::NoSpace => lacks_space = true,
                Pick::NothingDue => {}
            }
            if due.len() == MAX_CANDIDATES {
                break;
            }
        }

        if !due.is_empty() {
            return self.start_smallest(due);
        }
        match (must_wait, lacks_space) {
            (true, _) => Decision::Wait.into(),
            (false, true) => Decision::NoSpace.into(),
            (false, false) => Decision::Done.into(),
        }
    }

    fn start_smallest(&self, mut due: Vec<Compaction>) -> Schedule {
        // Nothing else can be committed to a store of an older format.
        if self.needs_upgrade {
            let decision =
                if self.running.is_flushing { Decision::Wait } else { Decision::Start(Job::Flush) };
            return decision.into();
        }

        due.sort_by_cached_key(Compaction::remaining_bytes);
        let mut total_bytes = 0u64;
        let fits_in_one_commit = |compaction: &&Compaction| {
            total_bytes = total_bytes.saturating_add(compaction.tree.weight());
            total_bytes <= self.picker.space.commit_bytes()
        };
        let count = due.iter().take(MAX_COMPACTIONS_PER_JOB).take_while(fits_in_one_commit).count();

        let has_more_compactions = due.len() > count.max(1);
        due.truncate(count.max(1));
        Schedule { has_more_compactions, ..Decision::Start(Job::Compact(due)).into() }
    }

    /// A job that is under way may make more due, or make space.
    fn or_wait(&self, schedule: Schedule) -> Schedule {
        match schedule.decision {
            Decision::Done | Decision::NoSpace if self.running.jobs > 0 => Decision::Wait.into(),
            _ => schedule,
        }
    }

    /// Whether the active memtable is full, or stands between the store and its bound on disk: by
    /// what it hides or, once writes have stopped, by the size of its log.
    fn is_early_flush_due(&self, rate: WriteRate) -> bool {
        let View { active, version, .. } = self.view;
        if active.is_empty() {
            return false;
        }

        let most_log_bytes = SMALL_LOG_BYTES.max(version.totals().disk_bytes / IDLE_LOG_SHARE);
        let has_large_log = rate == WriteRate::Quiet && self.log_bytes > most_log_bytes;
        if has_large_log || active.bytes() >= self.memtable_bytes {
            return true;
        }

        let hides_much = |tree: &Arc<Tree>| {
            let hidden_bytes = tree.hidden_by(active, self.picker.now);
            hidden_bytes > MIN_FREED_BYTES
                && hidden_bytes > self.picker.spare_garbage(tree, CompactionMode::Settled)
        };
        active.keyspaces().into_iter().filter_map(|id| version.tree_of(id)).any(hides_much)
    }
}
