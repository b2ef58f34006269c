//! The manifest: the list of keyspaces and their files, replaced whole at every change, so that
//! its size and the time to read it follow the live data and not the store's history.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::version::Version;
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::blob::{ValueFile, ValueFileUse};
use crate::filter::FilterPolicy;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, RandomAccessFile, StoreDir};
use crate::tree::{KeyspaceInfo, KeyspaceRecord, LiveTable, LiveValues, Run, Settings, Tree};

/// The format version of every store that this release has written to.
pub const FORMAT: u32 = 2;

/// Where the writes start that the tables do not hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogPosition {
    pub log: u64,
    /// How long that log was at the last clean close, all of it synced.
    pub sealed_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manifest {
    pub format: u32,
    pub store_id: u64,
    pub next_file: u64,
    pub epoch: u64,
    pub next_keyspace: KeyspaceId,
    pub log_start: LogPosition,
    /// The default keyspace first. Of its settings only the policy is stored, as advice for tools.
    pub trees: Vec<TreeRecord>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TreeRecord {
    pub keyspace: KeyspaceRecord,
    /// Newest first.
    pub runs: Vec<RunRecord>,
    pub value_files: Vec<u64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunRecord {
    pub level: usize,
    pub resume_key: Option<Bytes>,
    pub tables: Vec<TableRecord>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableRecord {
    pub number: u64,
    pub file_bytes: u64,
    /// Says what has been lost if the table is.
    pub range: KeyRange,
}

/// Files that were opened beforehand, by number, or why they could not be.
pub type OpenFiles = HashMap<u64, Result<RandomAccessFile>>;

impl Manifest {
    pub fn describe(
        dir: &StoreDir,
        version: &Version,
        log_start: LogPosition,
        format: u32,
    ) -> Self {
        let table = |table: &Arc<LiveTable>| TableRecord {
            number: table.number(),
            file_bytes: table.reader.file_size(),
            range: table.range.clone(),
        };
        let run = |run: &Arc<Run>| RunRecord {
            level: run.level,
            resume_key: run.resume_key.clone(),
            tables: run.tables.iter().map(table).collect(),
        };
        let tree = |tree: &Arc<Tree>| TreeRecord {
            keyspace: tree.keyspace.record.clone(),
            runs: tree.runs.iter().map(run).collect(),
            value_files: tree.values.keys().copied().collect(),
        };
        let (store_id, next_file, trees) =
            (dir.store_id, dir.next_file(), version.trees().map(tree).collect());
        let Version { epoch, next_keyspace, .. } = *version;
        Self { format, store_id, next_file, epoch, next_keyspace, log_start, trees }
    }

    pub fn default_policy(&self) -> FilterPolicy {
        self.trees.first().map(|tree| tree.keyspace.settings.policy).unwrap_or_default()
    }

    /// Its files of values, and then its tables.
    pub fn files(&self) -> impl Iterator<Item = (u64, FileName)> {
        let values = self
            .trees
            .iter()
            .flat_map(|tree| &tree.value_files)
            .map(|&number| (number, FileName::Values(number)));
        let tables = self.trees.iter().flat_map(TreeRecord::tables);
        values.chain(tables.map(|table| (table.number, FileName::Table(table.number))))
    }

    /// The version that this describes, in which the default keyspace has `settings`.
    pub fn open_version(
        &self,
        dir: &Arc<StoreDir>,
        settings: Settings,
        mut files: OpenFiles,
    ) -> Result<Version> {
        let trees = self.trees.iter().map(|tree| {
            let mut record = tree.keyspace.clone();
            record.settings =
                if record.id == DEFAULT_KEYSPACE { settings } else { record.settings };
            let keyspace =
                Arc::new(KeyspaceInfo { record, storage: dir.storage.with_own_counters() });
            let mut tables = tree.open_tables(dir, &keyspace.storage, &mut files);
            let runs = tree.runs.iter().map(|run| {
                let tables = tables.by_ref().take(run.tables.len()).collect::<Result<_>>()?;
                Ok(Run::with_resume_key(run.level, tables, run.resume_key.clone()))
            });
            Ok(Tree::new(keyspace.clone(), runs.collect::<Result<_>>()?, 0))
        });
        Ok(Version::new(trees.collect::<Result<_>>()?, self.epoch, self.next_keyspace))
    }
}

impl TreeRecord {
    pub fn tables(&self) -> impl Iterator<Item = &TableRecord> {
        self.runs.iter().flat_map(|run| &run.tables)
    }

    /// Opens each table in turn, and checks that it is the one recorded.
    pub fn open_tables(
        &self,
        dir: &Arc<StoreDir>,
        storage: &Arc<KeyspaceStorage>,
        files: &mut OpenFiles,
    ) -> impl Iterator<Item = Result<Arc<LiveTable>>> {
        let mut values: HashMap<_, _> =
            self.value_files.iter().map(|&number| (number, None)).collect();
        self.tables().map(move |record| {
            let file = files
                .remove(&record.number)
                .unwrap_or_else(|| open_file(storage, FileName::Table(record.number)))?;
            if file.size != record.file_bytes {
                return Err(Error::wrong_size(&file.path, file.size, record.file_bytes));
            }
            let find_values = |used: &ValueFileUse| {
                let open = || {
                    let file = ValueFile::with_file(storage, used, files.remove(&used.number));
                    LiveValues::new(file, dir.guard(FileName::Values, used.number, true))
                };
                Some(values.get_mut(&used.number)?.get_or_insert_with(open).clone())
            };
            let guard = dir.guard(FileName::Table, record.number, true);
            let table = LiveTable::open(
                file.counted_in(storage),
                dir.salt(record.number),
                guard,
                find_values,
            )?;
            if table.range != record.range {
                let reason = "its keys are not those that the manifest records";
                return Err(Error::damaged(table.reader.path(), 0, reason));
            }
            Ok(table)
        })
    }
}

/// Opens a file that has to be there.
pub fn open_file(storage: &Arc<KeyspaceStorage>, name: FileName) -> Result<RandomAccessFile> {
    RandomAccessFile::open(storage, name.text())
        .map_err(|error| error.or_missing(&storage.dir().path_of(name.text())))
}
