//! What decides the shape of a tree.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CompactionMode {
    /// Writes are pouring in: do only what keeps the tree from falling behind.
    Busy,
    /// Bring the tree into its best shape for reading.
    Settled,
    /// The disk is full: reclaim even a little garbage, and nothing else.
    LowSpace,
}

/// Chooses the runs to merge. Free space, resuming a merge and the cap on runs are the engine's
/// business, whatever a policy says.
pub trait CompactionPolicy: Send + Sync {
    /// The adjacent runs that should be merged for the shape's sake, if any. They must be among
    /// the tree's `free_runs`.
    fn choose(&self, tree: &TreeShape, mode: CompactionMode) -> Option<Range<usize>>;

    /// The share of a tree's bytes that may be dead. Beyond it, all its runs are merged.
    fn garbage_limit(&self, mode: CompactionMode) -> f64;

    /// From these limits on, merging has fallen so far behind that writes must wait for it.
    fn overdue_limits(&self) -> OverdueLimits;
}

pub struct OverdueLimits {
    pub runs: usize,
    pub garbage_share: f64,
}

/// What a policy sees of one keyspace.
pub struct TreeShape {
    /// Newest first.
    pub runs: Vec<RunShape>,
    /// How many of them lie above any merge that has begun, and so can be merged.
    pub free_runs: usize,
    /// The size of a flush's tables.
    pub flush_bytes: u64,
}

#[derive(Clone, Copy)]
pub struct RunShape {
    /// What merging it costs.
    pub bytes: u64,
    /// Whether it is as a flush or a bulk load left it.
    pub is_fresh: bool,
}

/// How many of `sizes`, from the first, are of like size: the most of which the last is at most
/// `ratio` times the others together. It is never 1.
pub fn count_alike(sizes: impl Iterator<Item = u64>, ratio: f64) -> usize {
    let mut count = 0;
    let mut bytes_before = 0;

    for (at, bytes) in sizes.enumerate() {
        if at > 0 && bytes as f64 <= ratio * bytes_before as f64 {
            count = at + 1;
        }
        bytes_before += bytes;
    }
    count
}
