//! Which runs to merge next. A tree for which nothing is due keeps two invariants.
//!
//! **Shape.** Beneath at most three fresh runs, each run is over 16 times all newer ones together.
//! So runs number the logarithm of the size. A run is rewritten only with a sixteenth of its size
//! in newer data, so the cost of each byte over its life grows with that logarithm too.
//!
//! ```text
//! fresh    ▪ ▪ ▪      a fourth makes them due, with each run below that is not 16 times larger
//! merged   ▬▬▬
//! merged   ▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬▬
//! ```
//!
//! **Garbage.** Under 18% of the weight is garbage of any kind. Beyond that all runs are merged,
//! which costs at most the weight and frees that share of it: a constant for each dead byte.
//!
//! While writes pour in, both are kept loosely, or the oldest run would be rewritten again and
//! again. Tables that a merge would not change are moved, so keys in order cost next to nothing.

use std::ops::Range;
use std::sync::Arc;

use super::plan::Plan;
use super::room::Room;
use crate::base::entry::Time;
use crate::tree::{LiveTable, Run, Tree, over_budget_table};

/// How many times larger than all newer runs a run of a settled tree is.
pub const FANOUT: f64 = 16.0;
/// So many fresh runs are due. No merge for the shape's sake takes fewer in a busy tree.
const MIN_WIDTH: usize = 4;
/// A busy tree is left alone below this many runs. Then it merges runs of like size, and with
/// every two more, runs that are twice as unlike.
const BUSY_RUNS: usize = 14;
/// From here, each flush must be paid for with merging. No flush passes `MAX_RUNS` while it helps.
pub const OVERDUE_RUNS: usize = 22;
pub const MAX_RUNS: usize = 30;
const OVERDUE_GARBAGE: f64 = 0.5;
/// Less garbage than this is not worth a commit.
const MIN_GARBAGE_BYTES: f64 = 16_384.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Writes are pouring in: do only what keeps the tree from falling behind.
    Busy,
    /// Bring the tree into its best shape for reading.
    Settled,
    /// The disk is full: reclaim even a little garbage, and nothing else.
    Cramped,
}

impl Pace {
    /// The share of a tree's weight that may be garbage.
    fn garbage_limit(self) -> f64 {
        match self {
            Self::Busy => 0.4,
            Self::Settled => 0.18,
            Self::Cramped => 0.02,
        }
    }

    /// The share that a merge leaves, in tables and in value files each, to spare rewriting them.
    pub fn tolerance(self) -> f64 {
        self.garbage_limit() / 3.0
    }
}

pub enum Job {
    /// Drops, unread, the tables that lie wholly within a newer range deletion.
    Discard,
    /// Starts merging the newest so many runs.
    Start(usize, Plan),
    /// Goes on with the merge of these runs.
    Resume(Range<usize>),
    /// Rewrites one table of one run, whose Bloom filter has more than its share.
    Refit(usize, usize),
    /// A merge is due, and does not fit on the disk.
    Wait,
}

pub fn pick(tree: &Tree, pace: Pace, room: &Room, now: Time) -> Option<Job> {
    if (0..tree.runs.len())
        .any(|at| tree.runs[at].tables.iter().any(|table| is_covered(tree, at, table)))
    {
        return Some(Job::Discard);
    }
    // The runs above an unfinished merge can be merged meanwhile, and go first: they are smaller.
    let unfinished = unfinished_merge(tree);
    let free = &tree.runs[..unfinished.as_ref().map_or(tree.runs.len(), |merge| merge.start)];
    let is_wasteful = unfinished.is_none() && spare_garbage(tree, pace, now) < 0.0;
    let width = if is_wasteful { free.len() } else { misshapen(tree, free, pace, room) };
    // Every merge must leave fewer runs, less garbage, or a fresh run that counts as merged. One
    // run alone may still be fresh after it, if it lies above an unfinished merge.
    if width <= usize::from(unfinished.is_some()) {
        let refit = || {
            over_budget_table(tree)
                .filter(|_| pace == Pace::Settled)
                .map(|at| Job::Refit(at.run, at.table))
        };
        return unfinished.map(Job::Resume).or_else(refit);
    }
    let start = start(tree, width, room, now, |runs| Plan::new(tree, runs, pace.tolerance(), room));
    // One run gains only what is in it. That is nothing if its value files cannot be rewritten now.
    let is_futile = |job: &Job| match job {
        Job::Start(1, plan) if is_wasteful => tree.tables().all(|table| plan.spares(table, now)),
        _ => false,
    };
    start.filter(|job| !is_futile(job)).or(unfinished.map(Job::Resume)).or(Some(Job::Wait))
}

/// A merge of the newest `width` runs, or of as many of them as there is room for.
pub fn start(
    tree: &Tree,
    width: usize,
    room: &Room,
    now: Time,
    plan: impl Fn(usize) -> Plan,
) -> Option<Job> {
    let fits = |&count: &usize| {
        let bytes = Run::merge_bytes_of(&tree.runs[..count]);
        let live_bytes = || (tree.weight() as f64 - tree.garbage(now)).max(0.0) as u64;
        room.fits(tree, &tree.runs[..count], bytes)
            || count == tree.runs.len() && room.fits(tree, &tree.runs, live_bytes())
    };
    (width.min(2)..=width).rev().find(fits).map(|count| Job::Start(count, plan(count)))
}

/// How many of the newest runs must be merged to restore the shape. None are merged but `free`.
fn misshapen(tree: &Tree, free: &[Arc<Run>], pace: Pace, room: &Room) -> usize {
    let fresh = &free[..free.iter().take_while(|run| run.level == 0).count()];
    match pace {
        Pace::Busy if tree.runs.len() >= BUSY_RUNS => {
            let ratio = 0.5 * 2f64.powf((tree.runs.len() - BUSY_RUNS) as f64 / 2.0);
            Some(alike(free, ratio)).filter(|&width| width >= MIN_WIDTH).unwrap_or(0)
        }
        Pace::Busy | Pace::Cramped => 0,
        Pace::Settled => {
            // A bulk load is one run of any size, and counts as the flushes that it stands for.
            let flushes = Run::merge_bytes_of(fresh) / (2 * room.table_bytes);
            if fresh.len().max(flushes as usize) >= MIN_WIDTH {
                return alike(free, FANOUT).max(fresh.len());
            }
            Some(alike(&free[fresh.len()..], FANOUT))
                .filter(|&width| width > 0)
                .map_or(0, |width| fresh.len() + width)
        }
    }
}

/// The most of the newest runs of which the last is at most `ratio` times the others together.
fn alike(runs: &[Arc<Run>], ratio: f64) -> usize {
    super::plan::alike(runs.iter().map(|run| run.merge_bytes), ratio)
}

/// The runs of the newest merge that has begun and not ended. They share a floor.
pub fn unfinished_merge(tree: &Tree) -> Option<Range<usize>> {
    let start = tree.runs.iter().position(|run| run.resume_key.is_some())?;
    let count = tree.runs[start..]
        .iter()
        .take_while(|run| run.resume_key == tree.runs[start].resume_key)
        .count();
    Some(start..start + count)
}

/// Whether a run above run `at` deletes the whole range of its `table`.
pub fn is_covered(tree: &Tree, at: usize, table: &LiveTable) -> bool {
    let mut deletions =
        tree.runs[..at].iter().filter_map(|newer| newer.deletions.covering(&table.range.start));
    deletions.any(|deletion| deletion.range.covers(&table.range))
}

/// How much more garbage the tree may have. It is negative if there is too much.
pub fn spare_garbage(tree: &Tree, pace: Pace, now: Time) -> f64 {
    let weight = tree.weight() as f64;
    // A tree that cannot have too much is spared the estimate.
    let garbage = if weight > MIN_GARBAGE_BYTES { tree.garbage(now) } else { 0.0 };
    MIN_GARBAGE_BYTES.max(pace.garbage_limit() * weight) - garbage
}

/// Whether merging has fallen so far behind that writes must not go on without it.
pub fn is_overdue(tree: &Tree, room: &Room, now: Time) -> bool {
    let weight = tree.weight() as f64;
    let most_garbage = OVERDUE_GARBAGE * weight + room.table_bytes as f64;
    tree.runs.len() >= OVERDUE_RUNS || weight > most_garbage && tree.garbage(now) > most_garbage
}
