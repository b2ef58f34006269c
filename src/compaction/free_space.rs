//! The free space on the disk, and the sizes that follow from it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use crate::base::error::Error;
use crate::tree::{Run, Tree};
use crate::version::{VersionSet, View};

const MIN_TABLE_BYTES: u64 = 4 << 10;
const MAX_TABLE_BYTES: u64 = 256 << 20;
/// Stands for the free space of a file system that does not tell.
const UNLIMITED_BYTES: u64 = 1 << 60;
/// A table is at most this share of what the store could grow to, so the reserve is a sixteenth.
const TABLES_PER_VOLUME: u64 = 64;
/// Tables grow with their tree, so that it has about this many.
const TABLES_PER_TREE: u64 = 128;
/// A bulk load's tables grow faster, so that few are too small for the tree that it ends as.
const TABLES_PER_LOAD: u64 = 32;
/// A merge of two runs holds a table of each that it has not used up, and writes a third. The
/// fourth is for the deletions that it is to act on.
const RESERVED_TABLES: u64 = 4;
/// Small tables are written several to a step, since each commit costs a sync or more.
const TABLES_PER_STEP: u64 = 8;
const MAX_STEP_BYTES: u64 = 16 << 20;
/// With so many times the reserve free, merges can run side by side without counting each other.
const AMPLE_RESERVES: u64 = 16;

/// The size of a flush's tables, where the disk is no limit.
pub fn full_table_bytes(memtable_bytes: usize) -> u64 {
    (memtable_bytes as u64).clamp(MIN_TABLE_BYTES, MAX_TABLE_BYTES)
}

#[derive(Clone, Copy)]
pub struct FreeSpace {
    /// What is left once the memtables are flushed, or `None` if they do not fit.
    free_bytes: Option<u64>,
    /// The size of a flush's tables.
    pub table_bytes: u64,
    max_table_bytes: u64,
    /// The largest table that there is, or that a flush would write.
    largest_table_bytes: u64,
    /// What merges that have begun may yet need, beyond the reserve.
    reservation_bytes: u64,
}

impl FreeSpace {
    pub fn measure(versions: &VersionSet) -> Self {
        let disk_free_bytes = versions.dir.storage.dir().free_bytes();
        Self::of(&versions.view(), versions.config.memtable_bytes, disk_free_bytes)
    }

    pub fn of(view: &View, memtable_bytes: usize, disk_free_bytes: Option<u64>) -> Self {
        let disk_free_bytes = disk_free_bytes.unwrap_or(u64::MAX).min(UNLIMITED_BYTES);
        let totals = view.version.totals();

        let volume_bytes = disk_free_bytes + totals.disk_bytes;
        let max_table_bytes =
            (volume_bytes / TABLES_PER_VOLUME).clamp(MIN_TABLE_BYTES, MAX_TABLE_BYTES);
        let table_bytes = full_table_bytes(memtable_bytes).min(max_table_bytes);

        Self {
            free_bytes: disk_free_bytes.checked_sub(view.unflushed_bytes()),
            table_bytes,
            max_table_bytes,
            largest_table_bytes: totals.largest_table_bytes.max(table_bytes),
            reservation_bytes: totals.resumed_table_bytes,
        }
    }

    /// What is free beyond `bytes`, unless there are not that many.
    pub fn beyond(&self, bytes: u64) -> Option<u64> {
        self.free_bytes?.checked_sub(bytes)
    }

    pub fn has(&self, bytes: u64) -> bool {
        self.beyond(bytes).is_some()
    }

    /// What new data must leave free.
    pub fn kept_from_puts(&self) -> u64 {
        self.reserve_bytes() + self.reservation_bytes
    }

    /// What deletions should leave free. One table of the reserve is theirs.
    pub fn kept_from_deletions(&self) -> u64 {
        self.kept_from_puts() - self.largest_table_bytes
    }

    pub fn is_ample(&self) -> bool {
        self.has(AMPLE_RESERVES * self.kept_from_puts())
    }

    /// The size of the tables that a merge of `tree` writes.
    pub fn table_bytes_for(&self, tree: &Tree) -> u64 {
        let share = Run::merge_bytes_of(&tree.runs) / TABLES_PER_TREE;
        share.clamp(self.table_bytes, self.max_table_bytes)
    }

    /// The size of the next table of a bulk load whose tables so far have `written_bytes`.
    pub fn table_bytes_for_load(&self, written_bytes: u64) -> u64 {
        (written_bytes / TABLES_PER_LOAD).clamp(self.table_bytes, self.max_table_bytes)
    }

    /// How much is written between two commits, where tables are smaller than that.
    pub fn commit_bytes(&self) -> u64 {
        MAX_STEP_BYTES.min(self.merge_bytes() / TABLES_PER_STEP)
    }

    /// About what one step of a merge of `tree` writes: a whole number of tables.
    pub fn step_bytes(&self, tree: &Tree) -> u64 {
        let table_bytes = self.table_bytes_for(tree);
        let tables = (self.commit_bytes() / table_bytes).clamp(1, TABLES_PER_STEP);
        tables * table_bytes
    }

    /// How much of its large values one merge of `tree` may move.
    pub fn movable_bytes(&self, tree: &Tree) -> u64 {
        let beside_tables = self.beyond(2 * self.table_bytes_for(tree)).unwrap_or(0);
        beside_tables.min(self.merge_bytes() / 2)
    }

    /// Whether `runs` can be merged, into at most `output_bytes`.
    pub fn fits(&self, tree: &Tree, runs: &[Arc<Run>], output_bytes: u64) -> bool {
        // Each run may be left with a table that is nearly used up, and so on disk twice.
        let held_twice: u64 = runs.iter().map(|run| run.largest_table_bytes()).sum();
        let step_by_step = held_twice + self.step_bytes(tree);
        let all_at_once = output_bytes + output_bytes / 4;
        step_by_step.min(all_at_once) <= self.merge_bytes()
    }

    /// The error for what cannot be done in `dir` for lack of space.
    pub fn shortage(&self, action: &'static str, dir: &Path) -> Error {
        let reason = format!(
            "not enough space is left on the disk: {} bytes are free beyond what the memtables need, \
             and {} are kept for deleting and compacting",
            self.free_bytes.unwrap_or(0),
            self.reserve_bytes(),
        );
        Error::io(action, dir, io::Error::new(ErrorKind::StorageFull, reason))
    }

    /// What lets a full store be opened and shrunk.
    fn reserve_bytes(&self) -> u64 {
        RESERVED_TABLES * self.largest_table_bytes
    }

    /// What one merge may take at a time: half of what is free, or most of the reserve.
    fn merge_bytes(&self) -> u64 {
        let free_bytes = self.free_bytes.unwrap_or(0);
        (free_bytes / 2).max(free_bytes.min(self.reserve_bytes()))
    }
}
