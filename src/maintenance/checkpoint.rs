//! A consistent copy of a store that is in use.

use std::path::Path;
use std::sync::Arc;

use crate::base::error::Result;
use crate::compaction::FreeSpace;
use crate::db::{Db, StoreState};
use crate::fs::Dir;
use crate::scan::Scan;
use crate::storage::names::FileName;
use crate::storage::{RandomAccessFile, ReadPurpose, StoreDir};
use crate::tree::{KeyspaceInfo, RunWriter, Tree};
use crate::version::open::{complete_store, fill_new_directory};
use crate::version::{Version, VersionSet};

const COPY_BYTES: u64 = 1 << 20;

impl Db {
    /// Makes `dir`, which must be missing or empty, a durable copy of the store as it is now.
    ///
    /// Writes go on meanwhile, and a read-only handle will do. Files are shared by hard links
    /// where the file system allows, and copied otherwise.
    ///
    /// ```
    /// # let (dir, backups) = (tempfile::tempdir()?, tempfile::tempdir()?);
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.put("key", "value")?;
    /// let backup = backups.path().join("monday");
    /// db.checkpoint(&backup)?;
    /// assert!(skipstone::Db::open(&backup)?.contains("key")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn checkpoint(&self, dir: impl AsRef<Path>) -> Result<()> {
        let versions = &self.engine().versions;
        let path = dir.as_ref();
        let state = StoreState::current(versions);
        let owner = versions.dir.storage.dir().owner_of(FileName::Manifest.text());

        fill_new_directory(&**self.fs(), path, owner, |storage| {
            link_or_copy_files(&state.view.version, storage.dir())?;
            let copy = StoreDir::new(storage, versions.dir.store_id, versions.dir.next_file());
            let version = flush_into(&copy, versions, &state)?;
            complete_store(&copy, &version)
        })
    }

    /// Writes what the memtables of `state` hold as tables in `storage`. Returns the version that
    /// has those on top of the state's own.
    ///
    /// The new files get no ids, so that a backup of the same state sends nothing again.
    #[cfg(feature = "remote")]
    pub(crate) fn write_unflushed(
        &self,
        state: &StoreState,
        storage: Arc<crate::storage::KeyspaceStorage>,
    ) -> Result<(Arc<StoreDir>, Version)> {
        let versions = &self.engine().versions;
        let copy =
            StoreDir::without_file_ids(storage, versions.dir.store_id, versions.dir.next_file());
        let version = flush_into(&copy, versions, state)?;
        Ok((copy, version))
    }
}

/// Writes what the memtables of `state` hold as tables in `copy`. Returns the version that has
/// those on top of the state's own.
fn flush_into(copy: &Arc<StoreDir>, versions: &VersionSet, state: &StoreState) -> Result<Version> {
    let StoreState { view, point, .. } = state;
    // A commit that goes to the manifest shows in the version before the memtable counts it.
    let sequence = view.sequence_at(point.sequence);
    let table_bytes = FreeSpace::measure(versions).table_bytes;

    let mut trees = Vec::new();
    for tree in view.version.trees() {
        let mut record = tree.keyspace.record.clone();
        // The copy's storage does not know the code of a custom filter, so the policy carries it.
        record.settings.policy =
            versions.dir.storage.known_filters().register(record.settings.policy);
        let keyspace = Arc::new(KeyspaceInfo { record, storage: copy.storage.clone() });

        let writer = RunWriter::new(copy, &keyspace, table_bytes, sequence);
        let tables =
            writer.write_memtables(view.memtable_sources(tree, point, &Scan::BACKGROUND))?;
        for table in &tables {
            table.keep_files();
        }
        trees.push(Tree::new(keyspace, tree.runs_beneath(tables)));
    }
    Ok(Version::new(trees, sequence, view.version.next_keyspace()))
}

/// Copying also serves where a writer has removed the name of a file that is open here.
fn link_or_copy_files(version: &Version, into: &Dir) -> Result<()> {
    // All links come first, since a writer may remove more names while a file is being copied.
    let mut unlinked = Vec::new();
    for file in version.files() {
        if file.storage.dir().link(&file.name, into).is_err() {
            unlinked.push(file);
        }
    }

    for file in unlinked {
        copy_file(file, into)?;
    }
    Ok(())
}

fn copy_file(file: &RandomAccessFile, into: &Dir) -> Result<()> {
    let copy = into.create(&file.name)?;
    for offset in (0..file.size).step_by(COPY_BYTES as usize) {
        let end = file.size.min(offset + COPY_BYTES);
        let bytes = file.read(offset..end, ReadPurpose::Background)?;
        copy.write_at(&bytes, offset)?;
    }
    copy.sync()
}
