//! A consistent copy of a store that is in use.

use std::path::Path;
use std::sync::Arc;

use crate::base::error::Result;
use crate::compaction::Room;
use crate::db::{Db, State};
use crate::fs::Dir;
use crate::layout::{complete_store, fill_new_directory};
use crate::scan::Scan;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, RandomAccessFile, ReadPurpose, StoreDir};
use crate::tree::{KeyspaceInfo, RunWriter, Tree};
use crate::version::Version;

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
        let (path, source) = (dir.as_ref(), self.engine().versions.dir.storage.dir());
        let state = State::current(&self.engine().versions);
        fill_new_directory(
            &**self.fs(),
            path,
            source.owner_of(FileName::Manifest.text()),
            |storage| {
                link_or_copy_files(&state.view.version, storage.dir())?;
                let (copy, version) = self.write_unflushed(&state, storage)?;
                complete_store(&copy, &version)
            },
        )
    }

    /// Writes what the memtables of `state` hold as tables in `storage`. Returns the version that
    /// has those on top of the state's own.
    pub(crate) fn write_unflushed(
        &self,
        state: &State,
        storage: Arc<KeyspaceStorage>,
    ) -> Result<(Arc<StoreDir>, Version)> {
        let (versions, State { view, point, .. }) = (&self.engine().versions, state);
        let copy = StoreDir::new(storage.clone(), versions.dir.store_id, versions.dir.next_file());
        let (epoch, table_bytes) = (view.version.epoch + 1, Room::measure(versions).table_bytes);
        let with_unflushed = |tree: &Arc<Tree>| {
            let mut record = tree.keyspace.record.clone();
            record.settings.policy =
                versions.dir.storage.known_filters().register(record.settings.policy);
            let keyspace = Arc::new(KeyspaceInfo { record, storage: storage.clone() });
            let writer = RunWriter::new(&copy, &keyspace, table_bytes, epoch);
            let tables =
                writer.write_memtables(view.memtable_sources(tree, point, &Scan::BACKGROUND))?;
            tables.iter().for_each(|table| table.keep_files());
            Ok(Tree::new(keyspace, tree.runs_beneath(tables), 0))
        };
        let trees = view.version.trees().map(with_unflushed).collect::<Result<_>>()?;
        Ok((copy.clone(), Version::new(trees, epoch, view.version.next_keyspace)))
    }
}

/// Copying also serves where a writer has removed the name of a file that is open here.
fn link_or_copy_files(version: &Version, into: &Dir) -> Result<()> {
    // All links come first, since a writer may remove more names while a file is being copied.
    let mut unlinked = Vec::new();
    for file in version.trees().flat_map(|tree| tree.files()) {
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
        copy.write_at(
            &file.read(offset..file.size.min(offset + COPY_BYTES), ReadPurpose::Background)?,
            offset,
        )?;
    }
    copy.sync()
}
