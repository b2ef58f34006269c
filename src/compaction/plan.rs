//! What a merge rewrites beyond what it must: tables with garbage in them, and value files.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::free_space::FreeSpace;
use super::policy::count_alike;
use crate::base::entry::Time;
use crate::tree::{LiveTable, LiveValues, Tree};

/// One merge moves at most this share of a tree's values, since nothing is freed before its end.
const MOVED_SHARE: u64 = 8;
/// A value file is small below this share of a table. So many small ones of like size are joined.
const SMALL_FILE_SHARE: u64 = 16;
const MIN_JOINED_FILES: usize = 4;

/// It is made when a merge starts, and made again if the store is reopened before its end.
#[derive(Clone, Default)]
pub struct RewritePlan {
    /// The share of a table that may be garbage for it to be moved as it is.
    tolerance: f64,
    /// Tables numbered below this are rewritten in any case.
    rewrite_below: u64,
    /// The value files whose live values move to new ones.
    pub emptied_files: BTreeSet<u64>,
}

impl RewritePlan {
    /// For a merge of these `runs` of `tree`.
    pub fn new(tree: &Tree, runs: Range<usize>, tolerance: f64, space: &FreeSpace) -> Self {
        let takes_all_runs = runs.len() == tree.runs.len();
        let mut emptied_files = small_files(tree, runs, space);

        // Otherwise a run that is left out may keep such a file alive.
        if takes_all_runs {
            let goal = GarbageGoal {
                tolerance,
                most_moved_bytes: (tree.weight() / MOVED_SHARE).max(space.table_bytes),
                files_below: u64::MAX,
            };
            emptied_files.extend(goal.files_to_empty(tree, space));
        }
        Self { tolerance, rewrite_below: 0, emptied_files }
    }

    /// Rewrites all tables numbered below `first_new_file`, and all such value files with garbage.
    pub fn manual(tree: &Tree, runs: Range<usize>, first_new_file: u64, space: &FreeSpace) -> Self {
        let mut emptied_files = BTreeSet::new();
        if runs.len() == tree.runs.len() {
            let goal = GarbageGoal {
                tolerance: 0.0,
                most_moved_bytes: u64::MAX,
                files_below: first_new_file,
            };
            emptied_files.extend(goal.files_to_empty(tree, space));
        }
        Self { tolerance: 0.0, rewrite_below: first_new_file, emptied_files }
    }

    /// Rewrites every table, and moves no value.
    pub fn tables_only() -> Self {
        Self { rewrite_below: u64::MAX, ..Self::default() }
    }

    /// Whether it serves a call of `compact`, and not the store's own background work.
    pub fn is_manual(&self) -> bool {
        self.rewrite_below > 0
    }

    pub fn empties(&self, file: &LiveValues) -> bool {
        self.emptied_files.contains(&file.values.number) && !file.is_damaged.load(Relaxed)
    }

    /// Whether `table` may be moved as it is, if the other runs have nothing in its range.
    pub fn allows_trivial_move(&self, table: &LiveTable, now: Time) -> bool {
        table.number() >= self.rewrite_below
            && table.reader.range_deletions().is_empty()
            && table.own_garbage(now) <= self.tolerance * table.weight() as f64
            && !table.values.iter().any(|used| self.empties(&used.file))
    }
}

/// How much of the garbage in a tree's value files a merge is to free.
struct GarbageGoal {
    /// The share of the tree that may stay garbage.
    tolerance: f64,
    /// The merge stops at the file that takes its live values past this.
    most_moved_bytes: u64,
    /// Later files are left alone.
    files_below: u64,
}

impl GarbageGoal {
    /// Takes the files with the largest share of garbage first.
    fn files_to_empty(&self, tree: &Tree, space: &FreeSpace) -> Vec<u64> {
        let mut candidates: Vec<_> = tree
            .movable_values()
            .filter(|used| used.unused_bytes() > 0 && used.file.values.number < self.files_below)
            .collect();
        candidates.sort_by(|a, b| {
            let a_share = a.unused_bytes() as f64 / a.file.record_bytes() as f64;
            let b_share = b.unused_bytes() as f64 / b.file.record_bytes() as f64;
            b_share.total_cmp(&a_share)
        });

        let garbage_bytes: u64 = candidates.iter().map(|used| used.unused_bytes()).sum();
        let mut excess_bytes = garbage_bytes as f64 - self.tolerance * tree.weight() as f64;
        let mut moved_bytes = 0;
        let mut files = Vec::new();

        for used in candidates {
            if excess_bytes <= 0.0 || moved_bytes >= self.most_moved_bytes {
                break;
            }
            let live_bytes = used.file.record_bytes() - used.unused_bytes();
            if moved_bytes + live_bytes <= space.movable_bytes(tree) {
                moved_bytes += live_bytes;
                excess_bytes -= used.unused_bytes() as f64;
                files.push(used.file.values.number);
            }
        }
        files
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SizedFile {
    bytes: u64,
    number: u64,
}

/// The small value files of these `runs`, where joining them makes each at least half again as large.
fn small_files(tree: &Tree, runs: Range<usize>, space: &FreeSpace) -> BTreeSet<u64> {
    let tables = tree.runs[runs].iter().flat_map(|run| &run.tables);
    let smallest_first: BTreeSet<_> = tables
        .flat_map(|table| &table.values)
        .map(|used| SizedFile { bytes: used.file.record_bytes(), number: used.file.values.number })
        .filter(|file| file.bytes < space.table_bytes / SMALL_FILE_SHARE)
        .collect();

    let mut total_bytes = 0;
    let sizes_that_fit = smallest_first.iter().map(|file| file.bytes).take_while(|bytes| {
        total_bytes += bytes;
        total_bytes <= space.movable_bytes(tree) / 2
    });

    let count = count_alike(sizes_that_fit, 2.0);
    if count < MIN_JOINED_FILES {
        return BTreeSet::new();
    }
    smallest_first.iter().take(count).map(|file| file.number).collect()
}
