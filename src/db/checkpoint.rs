//! A consistent copy of a store that is in use.

use std::path::Path;
use std::sync::Arc;

use super::Db;
use super::listing::{complete_store, fill_new_directory};
use crate::error::{During, Result};
use crate::names::Name;
use crate::table::{BlockCache, ReadFor, Storage, TableFile};
use crate::tree::{Directory, Run, RunWriter, Version};

const COPY_BYTES: u64 = 1 << 20;

impl Db {
    /// Makes `dir`, which must be missing or empty, a durable copy of the store as it is now.
    ///
    /// Writes go on meanwhile, and a read-only handle will do. Tables are shared by hard links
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
        let (path, tree, snapshot) = (dir.as_ref(), &self.core.tree, self.snapshot());
        let version = &snapshot.view.version;
        let storage =
            Storage::new(tree.dir.storage.fs.clone(), BlockCache::new(0, false), 1, false);
        let copy = Directory::new(storage.clone(), path, tree.dir.store_id, tree.dir.next_table());
        fill_new_directory(&storage, path, || {
            for table in version.tables() {
                link_or_copy(&table.reader.file, &Name::Table(table.number()).within(path))?;
            }
            let writer = RunWriter::new(&copy, &tree.config, version.epoch + 1);
            let unflushed = writer.write_memtables(snapshot.view.memtables_at(&snapshot.moment))?;
            unflushed.iter().for_each(|table| table.set_wanted(true));
            let newest = (!unflushed.is_empty()).then(|| Arc::new(Run::new(0, unflushed)));
            let runs = newest.into_iter().chain(version.runs.iter().cloned()).collect();
            complete_store(&copy, &Version::new(runs, version.epoch + 1), tree.config.policy)
        })
    }
}

/// Copying also serves where a writer has removed the name of a file that is open here.
fn link_or_copy(file: &TableFile, to: &Path) -> Result<()> {
    let fs = &file.storage.fs;
    if fs.hard_link(&file.path, to).is_ok() {
        return Ok(());
    }
    // A link can be made and still be reported as failed. Writing to it would empty the original.
    match fs.remove(to).during("remove", to) {
        Err(error) if !error.is_not_found() => return Err(error),
        _ => {}
    }
    let copy = fs.create(to).during("create", to)?;
    for offset in (0..file.size).step_by(COPY_BYTES as usize) {
        let bytes = file.read(offset..file.size.min(offset + COPY_BYTES), ReadFor::Upkeep)?;
        copy.append(&bytes).during("write", to)?;
    }
    copy.sync().during("sync", to)
}
