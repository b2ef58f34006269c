//! The room on the disk, and the sizes that follow from it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use crate::base::error::Error;
use crate::tree::{Run, Tree};
use crate::version::VersionSet;

const MIN_TABLE_BYTES: u64 = 4 << 10;
const MAX_TABLE_BYTES: u64 = 256 << 20;
/// A table is at most this share of what the store could grow to, so the reserve is a sixteenth.
const TABLES_PER_VOLUME: u64 = 64;
/// Tables grow with their tree, so that it has about this many and the manifest stays small.
const TABLES_PER_TREE: u64 = 128;
/// A merge of two runs holds a table of each that it has not used up, and writes a third. The
/// fourth is for the deletions that it is to act on.
const RESERVED_TABLES: u64 = 4;
/// Small tables are written several to a step, since each commit costs three syncs.
const TABLES_PER_STEP: u64 = 8;
const MAX_STEP_BYTES: u64 = 16 << 20;

/// The size of a flush's tables, where the disk is no limit.
pub fn full_table_bytes(memtable_bytes: usize) -> u64 {
    (memtable_bytes as u64).clamp(MIN_TABLE_BYTES, MAX_TABLE_BYTES)
}

#[derive(Clone, Copy)]
pub struct Room {
    /// What is left once the memtables are flushed. It is negative if they do not fit.
    pub free_bytes: i64,
    /// The size of a flush's tables.
    pub table_bytes: u64,
    max_table_bytes: u64,
    /// The largest table that there is, or that a flush would write.
    pub unit_bytes: u64,
    /// What merges that have begun may yet need, beyond the reserve.
    pledged_bytes: u64,
}

impl Room {
    pub fn measure(versions: &VersionSet) -> Self {
        let view = versions.view();
        let totals = view.version.totals();
        let free_bytes = versions.dir.storage.dir().free_bytes().unwrap_or(u64::MAX).min(1 << 60);
        let volume_bytes = free_bytes + totals.disk_bytes;
        let max_table_bytes =
            (volume_bytes / TABLES_PER_VOLUME).clamp(MIN_TABLE_BYTES, MAX_TABLE_BYTES);
        let table_bytes = full_table_bytes(versions.config.memtable_bytes).min(max_table_bytes);
        Self {
            free_bytes: free_bytes as i64 - view.unflushed_bytes() as i64,
            table_bytes,
            max_table_bytes,
            unit_bytes: totals.largest_table_bytes.max(table_bytes),
            pledged_bytes: totals.resumed_table_bytes,
        }
    }

    /// What new data must leave free, so that the store can always be opened and shrunk.
    fn reserve_bytes(&self) -> u64 {
        RESERVED_TABLES * self.unit_bytes
    }

    /// All that new data must leave free.
    pub fn kept_bytes(&self) -> u64 {
        self.reserve_bytes() + self.pledged_bytes
    }

    /// What is free beyond `bytes`, unless there are not that many.
    pub fn beyond(&self, bytes: u64) -> Option<u64> {
        u64::try_from(self.free_bytes).ok()?.checked_sub(bytes)
    }

    /// What one merge may take at a time: half of what is free, or most of the reserve.
    pub fn merge_bytes(&self) -> u64 {
        let free_bytes = self.beyond(0).unwrap_or(0);
        (free_bytes / 2).max(free_bytes.min(self.reserve_bytes()))
    }

    /// How much of its large values one merge of `tree` may move.
    pub fn movable_bytes(&self, tree: &Tree) -> u64 {
        self.beyond(2 * self.table_bytes_for(tree)).unwrap_or(0).min(self.merge_bytes() / 2)
    }

    /// The size of the tables that a merge of `tree` writes.
    pub fn table_bytes_for(&self, tree: &Tree) -> u64 {
        (Run::merge_bytes_of(&tree.runs) / TABLES_PER_TREE)
            .clamp(self.table_bytes, self.max_table_bytes)
    }

    /// About what one step writes: a whole number of tables.
    pub fn step_bytes(&self, tree: &Tree) -> u64 {
        let table_bytes = self.table_bytes_for(tree);
        (MAX_STEP_BYTES.min(self.merge_bytes() / 8) / table_bytes).clamp(1, TABLES_PER_STEP)
            * table_bytes
    }

    /// Whether `runs` can be merged, into at most `output_bytes`. Each may be left with a table
    /// that is nearly used up, and so on disk twice.
    pub fn fits(&self, tree: &Tree, runs: &[Arc<Run>], output_bytes: u64) -> bool {
        let held_twice: u64 = runs.iter().map(|run| run.largest_table_bytes()).sum();
        (held_twice + self.step_bytes(tree)).min(output_bytes + output_bytes / 4)
            <= self.merge_bytes()
    }

    /// The error for what cannot be done in `dir` for lack of room.
    pub fn shortage(&self, action: &'static str, dir: &Path) -> Error {
        let reason = format!(
            "not enough space is left on the disk: {} bytes are free beyond what the memtables need, \
             and {} are kept for deleting and compacting",
            self.free_bytes.max(0),
            self.reserve_bytes(),
        );
        Error::io(action, dir, io::Error::new(ErrorKind::StorageFull, reason))
    }
}
