//! The policy that keeps nearly all keys in one run, where filters work best. A settled tree has
//! two invariants.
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
//! **Garbage.** Under 18% of the bytes are garbage of any kind. Beyond that all runs are merged,
//! which costs at most those bytes and frees that share of them: a constant for each dead byte.
//!
//! While writes pour in, both are kept loosely, or the oldest run would be rewritten again and
//! again.

use std::ops::Range;

use super::policy::{
    CompactionMode, CompactionPolicy, OverdueLimits, RunShape, TreeShape, count_alike,
};

/// How many times larger than all newer runs a run of a settled tree is.
pub const FANOUT: f64 = 16.0;
/// So many fresh runs are due. No merge in a busy tree takes fewer.
const MIN_MERGED_RUNS: usize = 4;
/// A busy tree is left alone below this many runs.
const BUSY_RUNS: usize = 14;
pub const OVERDUE_RUNS: usize = 22;

pub struct DefaultPolicy;

impl CompactionPolicy for DefaultPolicy {
    fn choose(&self, tree: &TreeShape, mode: CompactionMode) -> Option<Range<usize>> {
        let count = match mode {
            CompactionMode::Busy => due_while_busy(tree),
            CompactionMode::Settled => due_when_settled(tree),
            CompactionMode::LowSpace => 0,
        };
        (count > 0).then_some(0..count)
    }

    fn garbage_limit(&self, mode: CompactionMode) -> f64 {
        match mode {
            CompactionMode::Busy => 0.4,
            CompactionMode::Settled => 0.18,
            CompactionMode::LowSpace => 0.02,
        }
    }

    fn overdue_limits(&self) -> OverdueLimits {
        OverdueLimits { runs: OVERDUE_RUNS, garbage_share: 0.5 }
    }
}

/// Runs of like size. With every two more runs in the tree, they may be twice as unlike.
fn due_while_busy(tree: &TreeShape) -> usize {
    let Some(extra_runs) = tree.runs.len().checked_sub(BUSY_RUNS) else { return 0 };
    let ratio = 0.5 * 2f64.powf(extra_runs as f64 / 2.0);

    let count = alike(&tree.runs[..tree.free_runs], ratio);
    if count >= MIN_MERGED_RUNS { count } else { 0 }
}

fn due_when_settled(tree: &TreeShape) -> usize {
    let free = &tree.runs[..tree.free_runs];
    let fresh_runs = free.iter().take_while(|run| run.is_fresh).count();
    let (fresh, merged) = free.split_at(fresh_runs);

    // A bulk load is one run of any size, and counts as the flushes that it stands for.
    let fresh_bytes: u64 = fresh.iter().map(|run| run.bytes).sum();
    let flushes = (fresh_bytes / (2 * tree.flush_bytes)) as usize;
    if fresh_runs.max(flushes) >= MIN_MERGED_RUNS {
        return alike(free, FANOUT).max(fresh_runs);
    }

    match alike(merged, FANOUT) {
        0 => 0,
        misshapen => fresh_runs + misshapen,
    }
}

fn alike(runs: &[RunShape], ratio: f64) -> usize {
    count_alike(runs.iter().map(|run| run.bytes), ratio)
}

#[cfg(test)]
mod tests {
    use super::CompactionMode::{Busy, LowSpace, Settled};
    use super::*;

    /// A tree of these runs, with sizes in flushes.
    fn tree(fresh: &[u64], merged: &[u64]) -> TreeShape {
        let fresh = fresh.iter().map(|&bytes| RunShape { bytes, is_fresh: true });
        let merged = merged.iter().map(|&bytes| RunShape { bytes, is_fresh: false });
        let runs: Vec<_> = fresh.chain(merged).collect();
        TreeShape { free_runs: runs.len(), runs, flush_bytes: 1 }
    }

    fn choice(tree: &TreeShape, mode: CompactionMode) -> Option<Range<usize>> {
        DefaultPolicy.choose(tree, mode)
    }

    #[test]
    fn a_fourth_fresh_run_takes_along_each_run_that_is_not_far_larger() {
        assert_eq!(choice(&tree(&[1; 3], &[10]), Settled), None);
        assert_eq!(choice(&tree(&[1; 4], &[64]), Settled), Some(0..5));
        assert_eq!(choice(&tree(&[1; 4], &[65]), Settled), Some(0..4));
        assert_eq!(choice(&tree(&[1; 4], &[60, 1024, 99_999]), Settled), Some(0..6));
    }

    #[test]
    fn merged_runs_that_are_too_alike_are_due_without_a_fourth_fresh_one() {
        assert_eq!(choice(&tree(&[1], &[10, 160]), Settled), Some(0..3));
        assert_eq!(choice(&tree(&[1], &[10, 161]), Settled), None);
    }

    #[test]
    fn a_large_bulk_load_counts_as_many_flushes() {
        assert_eq!(choice(&tree(&[7], &[100]), Settled), None);
        assert_eq!(choice(&tree(&[8], &[100]), Settled), Some(0..2));
    }

    #[test]
    fn a_busy_tree_waits_for_many_runs_and_merges_less_alike_ones_as_they_pile_up() {
        assert_eq!(choice(&tree(&[1; 13], &[]), Busy), None);
        assert_eq!(choice(&tree(&[1; 13], &[20]), Busy), Some(0..13));
        assert_eq!(choice(&tree(&[1; 17], &[20]), Busy), Some(0..18));
    }

    #[test]
    fn it_leaves_alone_the_runs_of_a_merge_that_has_begun() {
        let mut merging = tree(&[1; 20], &[]);
        merging.free_runs = 5;
        assert_eq!(choice(&merging, Busy), Some(0..5));

        merging.free_runs = 3;
        assert_eq!(choice(&merging, Busy), None);
        assert_eq!(choice(&merging, Settled), None);
    }

    #[test]
    fn on_a_full_disk_no_merge_is_due_for_the_shape() {
        assert_eq!(choice(&tree(&[1; 25], &[]), LowSpace), None);
    }

    #[test]
    fn merging_what_it_chooses_keeps_the_runs_few() {
        let mut shape = tree(&[], &[]);
        for flushes in 1..=5000u64 {
            shape.runs.insert(0, RunShape { bytes: 1, is_fresh: true });
            shape.free_runs = shape.runs.len();

            while let Some(chosen) = choice(&shape, Settled) {
                let bytes = shape.runs.drain(chosen).map(|run| run.bytes).sum();
                shape.runs.insert(0, RunShape { bytes, is_fresh: false });
                shape.free_runs = shape.runs.len();
            }
            assert!(shape.runs.len() as u32 <= 4 + flushes.ilog(16), "after {flushes} flushes");
        }
    }
}
