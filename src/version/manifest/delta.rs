//! What one record of the manifest changes. The snapshot is a delta too: the one from nothing.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::records::{
    Counters, LogPosition, Manifest, RunRecord, TableRecord, TreeRecord, ValueFileRecord,
};
use crate::base::error::Malformed;
use crate::base::writes::KeyspaceId;
use crate::storage::StoreId;
use crate::tree::KeyspaceRecord;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Delta {
    /// Only the snapshot has this.
    pub store_id: Option<StoreId>,
    /// Only the snapshot has this, and only if records may follow. Their checksums start from it.
    pub salt: Option<u32>,
    pub counters: Counters,
    pub log_start: Option<LogPosition>,
    pub dropped_keyspaces: Vec<KeyspaceId>,
    /// The keyspaces that are new, or have new settings.
    pub keyspaces: Vec<KeyspaceRecord>,
    pub trees: Vec<TreeDelta>,
}

/// A change to one keyspace's files.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TreeDelta {
    pub keyspace: KeyspaceId,
    /// The runs that go, counted from the newest. It may be empty, and then only gives a position.
    pub replaced: Range<usize>,
    /// The runs that take their place, newest first.
    pub runs: Vec<RunDelta>,
    pub new_value_files: Vec<ValueFileRecord>,
    pub dropped_value_files: Vec<u64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunDelta {
    pub level: usize,
    pub resume_key: Option<Bytes>,
    /// In key order.
    pub parts: Vec<RunPart>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RunPart {
    /// Tables that stay, by their positions among all tables of the replaced runs, end to end.
    Kept(Range<usize>),
    New(Arc<TableRecord>),
}

impl Delta {
    /// How many things it lists. A snapshot lists about as many as the store has keyspaces and files.
    pub fn entries(&self) -> u64 {
        let mut entries = 1 + self.dropped_keyspaces.len() + self.keyspaces.len();
        for tree in &self.trees {
            entries += tree.new_value_files.len() + tree.dropped_value_files.len();
            entries += tree.runs.iter().map(|run| run.parts.len()).sum::<usize>();
        }
        entries as u64
    }

    /// After an error, `manifest` is of no use.
    pub fn apply_to(self, manifest: &mut Manifest) -> Result<(), Malformed> {
        manifest.store_id = self.store_id.unwrap_or(manifest.store_id);
        manifest.counters = self.counters;
        manifest.log_start = self.log_start.unwrap_or(manifest.log_start);

        let unknown = Malformed("a record changes a keyspace that is not there");
        for id in self.dropped_keyspaces {
            manifest.trees.remove(&id).ok_or(unknown)?;
        }
        for keyspace in self.keyspaces {
            let tree = manifest.trees.entry(keyspace.id).or_default();
            tree.keyspace = keyspace;
        }
        for delta in self.trees {
            let tree = manifest.trees.get_mut(&delta.keyspace).ok_or(unknown)?;
            delta.apply_to(tree)?;
        }
        Ok(())
    }
}

impl TreeDelta {
    fn apply_to(self, tree: &mut TreeRecord) -> Result<(), Malformed> {
        if self.replaced.end > tree.runs.len() {
            return Err(Malformed("a record replaces a run that is not there"));
        }

        let replaced_runs = tree.runs.drain(self.replaced.clone());
        let mut old_tables: Vec<_> = replaced_runs.flat_map(|run| run.tables).map(Some).collect();
        let mut new_runs = Vec::new();
        for run in self.runs {
            new_runs.push(run.build(&mut old_tables)?);
        }
        let position = self.replaced.start;
        tree.runs.splice(position..position, new_runs);

        for number in self.dropped_value_files {
            let dropped = tree.value_files.remove(&number);
            dropped.ok_or(Malformed("a record drops a value file that is not there"))?;
        }
        for file in self.new_value_files {
            tree.value_files.insert(file.number, file);
        }
        Ok(())
    }
}

impl RunDelta {
    /// Takes the kept tables out of `old_tables`, so that none can be kept twice.
    fn build(self, old_tables: &mut [Option<Arc<TableRecord>>]) -> Result<RunRecord, Malformed> {
        let missing = Malformed("a record keeps a table that is not there");
        let mut tables = Vec::new();
        for part in self.parts {
            match part {
                RunPart::New(table) => tables.push(table),
                RunPart::Kept(span) => {
                    for table in old_tables.get_mut(span).ok_or(missing)? {
                        tables.push(table.take().ok_or(missing)?);
                    }
                }
            }
        }
        Ok(RunRecord { level: self.level, resume_key: self.resume_key, tables })
    }
}
