//! Opens the tables that a manifest names, and checks that they are the ones that it describes.

use std::collections::HashMap;
use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::blob::{ValueFile, ValueFileUse};
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, RandomAccessFile, StoreDir};
use crate::tree::{KeyspaceInfo, KeyspaceRecord, LiveTable, LiveValues, Run, Settings, Tree};
use crate::version::manifest::{Manifest, TableRecord, TreeRecord};
use crate::version::version::Version;

/// Files that were opened beforehand, by number, or why they could not be.
pub type OpenFiles = HashMap<u64, Result<RandomAccessFile>>;

/// Opens a file that has to be there.
pub fn open_file(storage: &Arc<KeyspaceStorage>, name: FileName) -> Result<RandomAccessFile> {
    RandomAccessFile::open(storage, name.text())
        .map_err(|error| error.or_missing(&storage.dir().path_of(name.text())))
}

/// The version that `manifest` describes, in which each keyspace has what `settings_of` gives it.
pub fn open_version(
    dir: &Arc<StoreDir>,
    manifest: &Manifest,
    settings_of: impl Fn(&KeyspaceRecord) -> Settings,
    mut files: OpenFiles,
) -> Result<Version> {
    let mut trees = Vec::new();
    for tree in manifest.trees.values() {
        trees.push(open_tree(dir, tree, settings_of(&tree.keyspace), &mut files)?);
    }
    Ok(Version::new(trees, manifest.counters.sequence, manifest.counters.next_keyspace))
}

fn open_tree(
    dir: &Arc<StoreDir>,
    tree: &TreeRecord,
    settings: Settings,
    files: &mut OpenFiles,
) -> Result<Arc<Tree>> {
    let storage = dir.storage.with_own_counters();
    let mut opener = TableOpener::new(dir, &storage, tree, files);
    let mut runs = Vec::new();
    for run in &tree.runs {
        let tables = run.tables.iter().map(|table| opener.open(table)).collect::<Result<_>>()?;
        runs.push(Run::with_resume_key(run.level, tables, run.resume_key.clone()));
    }

    let record = KeyspaceRecord { settings, ..tree.keyspace.clone() };
    let keyspace = KeyspaceInfo { record, storage };
    Ok(Tree::new(Arc::new(keyspace), runs))
}

/// Opens the tables of one tree, which share its value files.
pub struct TableOpener<'a> {
    dir: &'a Arc<StoreDir>,
    /// Where the reads are counted.
    storage: &'a Arc<KeyspaceStorage>,
    tree: &'a TreeRecord,
    files: &'a mut OpenFiles,
    /// Those that the tables so far point into, by number.
    value_files: HashMap<u64, Arc<LiveValues>>,
}

impl<'a> TableOpener<'a> {
    pub fn new(
        dir: &'a Arc<StoreDir>,
        storage: &'a Arc<KeyspaceStorage>,
        tree: &'a TreeRecord,
        files: &'a mut OpenFiles,
    ) -> Self {
        Self { dir, storage, tree, files, value_files: HashMap::new() }
    }

    pub fn open(&mut self, record: &TableRecord) -> Result<Arc<LiveTable>> {
        let file = match self.files.remove(&record.number) {
            Some(opened) => opened?.counted_in(self.storage),
            None => open_file(self.storage, FileName::Table(record.number))?,
        };
        if file.size != record.file_bytes {
            return Err(Error::wrong_size(&file.path, file.size, record.file_bytes));
        }

        let id = record.details.and_then(|details| details.id);
        let guard = self.dir.guard(FileName::Table, record.number, id);
        let salt = self.dir.salt(record.number);
        let table = LiveTable::open(file, salt, guard, |used| self.value_file(used))?;

        let found = TableRecord::of(&table);
        let damage = |reason| Err(Error::damaged(table.reader.path(), 0, reason));
        if found.range != record.range {
            return damage("its keys are not those that the manifest records");
        }
        if record.details.is_some() && found.details != record.details {
            return damage("it is not the table that the manifest records");
        }
        Ok(table)
    }

    /// The file that a table points into, unless the manifest has no such file.
    fn value_file(&mut self, used: &ValueFileUse) -> Option<Arc<LiveValues>> {
        let record = self.tree.value_files.get(&used.number)?;
        if record.file_bytes.is_some_and(|file_bytes| file_bytes != used.file_bytes) {
            return None;
        }

        let open = || {
            let file = ValueFile::with_file(self.storage, used, self.files.remove(&used.number));
            LiveValues::new(file, self.dir.guard(FileName::Values, used.number, record.id))
        };
        Some(self.value_files.entry(used.number).or_insert_with(open).clone())
    }
}
