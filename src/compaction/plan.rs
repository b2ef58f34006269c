//! What a merge rewrites beyond what it must: tables with garbage in them, and files of values.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use super::room::Room;
use crate::base::entry::Time;
use crate::tree::{LiveTable, LiveValues, Tree};

/// One merge moves at most this share of a tree's values, since nothing is freed before its end.
const MOVED_SHARE: u64 = 8;
/// A file of values is small below this share of a table. So many small ones of like size join.
const SMALL_FILE_SHARE: u64 = 16;
const MIN_JOINED_FILES: usize = 4;

/// It is made when a merge starts, and made again if the store is reopened before its end.
#[derive(Clone, Default)]
pub struct Plan {
    /// The share of a table that may be garbage for it to be moved as it is.
    tolerance: f64,
    /// Tables numbered below this are rewritten in any case.
    rewrite_below: u64,
    /// The files whose live values move to new ones.
    pub victims: BTreeSet<u64>,
}

impl Plan {
    /// For a merge of the newest `runs` of `tree`.
    pub fn new(tree: &Tree, runs: usize, tolerance: f64, room: &Room) -> Self {
        let mut victims = small_files(tree, runs, room);
        if runs == tree.runs.len() {
            let most_bytes = (tree.weight() / MOVED_SHARE).max(room.table_bytes);
            victims.extend(wasteful_files(tree, tolerance, most_bytes, room, |_| true));
        }
        Self { tolerance, rewrite_below: 0, victims }
    }

    /// Rewrites all tables numbered below `mark`, and all such files of values that have garbage.
    pub fn thorough(tree: &Tree, runs: usize, mark: u64, room: &Room) -> Self {
        let is_due = |file: &LiveValues| runs == tree.runs.len() && file.values.number < mark;
        let victims = wasteful_files(tree, 0.0, u64::MAX, room, is_due).collect();
        Self { tolerance: 0.0, rewrite_below: mark, victims }
    }

    /// Rewrites every table, and moves no value.
    pub fn tables_only() -> Self {
        Self { rewrite_below: u64::MAX, ..Self::default() }
    }

    /// Whether it serves a call of `compact`, and not the store's own upkeep.
    pub fn is_asked_for(&self) -> bool {
        self.rewrite_below > 0
    }

    /// Whether `table` may stay as it is, if the other runs have nothing in its range.
    pub fn spares(&self, table: &LiveTable, now: Time) -> bool {
        let moves = |file: &LiveValues| {
            self.victims.contains(&file.values.number) && !file.is_damaged.load(Relaxed)
        };
        table.number() >= self.rewrite_below
            && table.reader.range_deletions().is_empty()
            && table.own_garbage(now) <= self.tolerance * table.weight() as f64
            && !table.values.iter().any(|used| moves(&used.file))
    }
}

/// The files with the largest share of garbage, until what the others have is within `tolerance`,
/// or about `most_bytes` of live values would move.
fn wasteful_files(
    tree: &Tree,
    tolerance: f64,
    most_bytes: u64,
    room: &Room,
    is_due: impl Fn(&LiveValues) -> bool,
) -> impl Iterator<Item = u64> {
    let movable = tree.movable_values().map(|used| (&*used.file, used.unused_bytes()));
    let mut files: Vec<_> = movable.filter(|(file, unused)| *unused > 0 && is_due(file)).collect();
    let share = |(file, unused): &(&LiveValues, u64)| *unused as f64 / file.record_bytes() as f64;
    files.sort_by(|a, b| share(b).total_cmp(&share(a)));
    let mut excess = files.iter().map(|(_, unused)| *unused).sum::<u64>() as f64
        - tolerance * tree.weight() as f64;
    let mut moved_bytes = 0;
    files.retain(|(file, unused)| {
        let with_it = moved_bytes + file.record_bytes() - unused;
        let is_taken =
            excess > 0.0 && moved_bytes < most_bytes && with_it <= room.movable_bytes(tree);
        if is_taken {
            (moved_bytes, excess) = (with_it, excess - *unused as f64);
        }
        is_taken
    });
    files.into_iter().map(|(file, _)| file.values.number)
}

/// Small files of the newest `runs`, where joining them at least half again enlarges each.
fn small_files(tree: &Tree, runs: usize, room: &Room) -> BTreeSet<u64> {
    let used = tree.runs[..runs].iter().flat_map(|run| &run.tables).flat_map(|table| &table.values);
    let sized = used.map(|used| (used.file.record_bytes(), used.file.values.number));
    let small: BTreeSet<_> =
        sized.filter(|(bytes, _)| *bytes < room.table_bytes / SMALL_FILE_SHARE).collect();
    let mut total_bytes = 0;
    let fitting = small.iter().map(|(bytes, _)| *bytes).take_while(|bytes| {
        total_bytes += bytes;
        total_bytes <= room.movable_bytes(tree) / 2
    });
    let count = Some(alike(fitting, 2.0)).filter(|&count| count >= MIN_JOINED_FILES);
    small.iter().take(count.unwrap_or(0)).map(|(_, number)| *number).collect()
}

/// The most of `sizes`, from the first, of which the last is at most `ratio` times the others.
pub fn alike(sizes: impl Iterator<Item = u64>, ratio: f64) -> usize {
    let (mut before, mut count) = (0, 0);
    for (at, bytes) in sizes.enumerate() {
        if at > 0 && bytes as f64 <= ratio * before as f64 {
            count = at + 1;
        }
        before += bytes;
    }
    count
}
