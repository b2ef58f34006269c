//! What a manifest says, as plain values that hold no file open.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::storage::names::{FileName, MAX_NUMBER};
use crate::storage::{FileId, StoreId};
use crate::tree::{KeyspaceRecord, LAST_LEVEL, Settings};

/// The format version of every store that this release has written to.
pub const FORMAT: u32 = 3;

/// A store as its manifest has it, with all of the manifest's records applied.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manifest {
    pub format: u32,
    pub store_id: StoreId,
    pub counters: Counters,
    pub log_start: LogPosition,
    pub trees: BTreeMap<KeyspaceId, TreeRecord>,
    /// Whether some of its records are not known to be synced. They can be read now, and yet a
    /// power cut may take them.
    pub may_be_unsynced: bool,
}

/// The numbers that only grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub next_file: u64,
    pub next_keyspace: KeyspaceId,
    /// The highest commit that the manifest reflects. The logs may hold earlier ones too.
    pub sequence: Sequence,
}

/// Where the writes start that the tables do not hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogPosition {
    pub log: u64,
    /// How long that log was at the last clean close, all of it synced.
    pub sealed_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TreeRecord {
    pub keyspace: KeyspaceRecord,
    /// Newest first.
    pub runs: Vec<RunRecord>,
    /// By number.
    pub value_files: BTreeMap<u64, ValueFileRecord>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunRecord {
    pub level: usize,
    pub resume_key: Option<Bytes>,
    /// In key order. Each is behind a pointer, since every edit of a long run moves them all.
    pub tables: Vec<Arc<TableRecord>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableRecord {
    pub number: u64,
    pub file_bytes: u64,
    /// Says what has been lost if the table is.
    pub range: KeyRange,
    /// Format versions 1 and 2 have none.
    pub details: Option<TableDetails>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableDetails {
    pub id: Option<FileId>,
    pub entries: u64,
    /// The bytes of its blocks.
    pub data_bytes: u64,
    /// Its age, as in the table's own lineage.
    pub sequence: Sequence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueFileRecord {
    pub number: u64,
    pub id: Option<FileId>,
    /// Format versions 1 and 2 have none.
    pub file_bytes: Option<u64>,
}

impl Manifest {
    /// Whether an earlier release wrote it.
    pub fn is_of_older_format(&self) -> bool {
        self.format < FORMAT
    }

    /// The settings of the default keyspace. Those that an older format lacks have their defaults.
    pub fn default_settings(&self) -> Settings {
        match self.trees.get(&DEFAULT_KEYSPACE) {
            Some(tree) => tree.keyspace.settings,
            None => Settings::default(),
        }
    }

    /// The number and the name of each value file, and then of each table.
    pub fn files(&self) -> impl Iterator<Item = (u64, FileName)> {
        let value_files = self.trees.values().flat_map(|tree| tree.value_files.keys());
        let value_files = value_files.map(|&number| (number, FileName::Values(number)));
        let tables = self.trees.values().flat_map(TreeRecord::tables);
        let tables = tables.map(|table| (table.number, FileName::Table(table.number)));
        value_files.chain(tables)
    }

    /// Checks what the rest of the store takes for granted, since a checksum can be forged.
    pub(super) fn check(&self) -> Result<(), Malformed> {
        if self.has_sound_numbers() && self.has_sound_keyspaces() && self.has_sound_runs() {
            Ok(())
        } else {
            Err(Malformed("the manifest contradicts itself"))
        }
    }

    fn has_sound_numbers(&self) -> bool {
        let Counters { next_file, next_keyspace, sequence } = self.counters;
        let from_one = [next_file, next_keyspace.0, self.log_start.log];
        from_one.iter().all(|number| (1..=MAX_NUMBER).contains(number))
            && sequence.0 <= MAX_NUMBER
            && self.files().all(|(number, _)| number < next_file)
            && are_distinct(self.files().map(|(number, _)| number))
    }

    fn has_sound_keyspaces(&self) -> bool {
        self.trees.contains_key(&DEFAULT_KEYSPACE)
            && self.trees.keys().all(|&id| id < self.counters.next_keyspace)
            && are_distinct(self.trees.values().map(|tree| &tree.keyspace.name))
    }

    fn has_sound_runs(&self) -> bool {
        self.trees.values().flat_map(|tree| &tree.runs).all(RunRecord::is_sound)
    }
}

impl TreeRecord {
    pub fn tables(&self) -> impl Iterator<Item = &Arc<TableRecord>> {
        self.runs.iter().flat_map(|run| &run.tables)
    }
}

impl RunRecord {
    fn is_sound(&self) -> bool {
        let Some(first) = self.tables.first() else { return false };
        let resume_key = self.resume_key.as_deref().unwrap_or_default();
        let do_not_overlap =
            self.tables.is_sorted_by(|left, right| !left.range.end.is_after(&right.range.start));
        self.level <= LAST_LEVEL && first.range.end.is_after(resume_key) && do_not_overlap
    }
}

fn are_distinct<T: Ord>(items: impl Iterator<Item = T>) -> bool {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.is_sorted_by(|left, right| left < right)
}
