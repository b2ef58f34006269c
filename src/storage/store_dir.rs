//! Every change to a store's directory goes through here, once it has passed the ownership check.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::{Mutex, RwLock};

use super::ids::{FileId, StoreId};
use super::keyspace::KeyspaceStorage;
use super::names::FileName;
use super::ownership::{KnownManifest, MANIFEST_SLOT};
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::fs::{Dir, Output};

pub struct StoreDir {
    pub storage: Arc<KeyspaceStorage>,
    pub store_id: StoreId,
    next_file: AtomicU64,
    gives_file_ids: bool,
    /// Shared by each change, so that none is under way when the directory is given up.
    changing: RwLock<()>,
    /// Held while the manifest is written to or renamed, so that no check sees half of that.
    manifest: Mutex<Option<KnownManifest>>,
}

impl StoreDir {
    pub fn new(storage: Arc<KeyspaceStorage>, store_id: StoreId, next_file: u64) -> Arc<Self> {
        Arc::new(Self::with_file_ids(storage, store_id, next_file))
    }

    /// A directory whose new files get no ids, so that the same entries always give the same bytes.
    #[cfg(feature = "remote")]
    pub fn without_file_ids(
        storage: Arc<KeyspaceStorage>,
        store_id: StoreId,
        next_file: u64,
    ) -> Arc<Self> {
        Arc::new(Self {
            gives_file_ids: false,
            ..Self::with_file_ids(storage, store_id, next_file)
        })
    }

    fn with_file_ids(storage: Arc<KeyspaceStorage>, store_id: StoreId, next_file: u64) -> Self {
        Self {
            storage,
            store_id,
            next_file: AtomicU64::new(next_file),
            gives_file_ids: true,
            changing: RwLock::new(()),
            manifest: Mutex::new(None),
        }
    }

    /// The number that the next table or value file will get.
    pub fn next_file(&self) -> u64 {
        self.next_file.load(Relaxed)
    }

    pub fn salt(&self, number: u64) -> u32 {
        self.store_id.salt(number)
    }

    /// Takes note of the manifest that is there, once the directory is locked.
    pub fn adopt_manifest(&self) -> Result<()> {
        *self.manifest.lock() = Some(KnownManifest::read(self.storage.dir())?);
        Ok(())
    }

    /// Ends all changes, before the store passes to another handle.
    pub fn give_up(&self) {
        let _no_changes = self.changing.write();
        self.storage.set_owns_files(false);
    }

    /// Runs `change` unless the directory has been given up or taken over.
    pub fn change<T>(&self, change: impl FnOnce(&Dir) -> Result<T>) -> Result<T> {
        // Before any lock, which a fork may have copied while it was held.
        if !self.storage.is_in_opening_process() {
            return Err(Error::Forked);
        }
        let _changing = self.changing.read();
        if !self.storage.owns_files() {
            return Err(Error::Closed);
        }
        if let Some(known) = &mut *self.manifest.lock() {
            known.check(self.storage.dir())?;
        }
        change(self.storage.dir())
    }

    /// Creates the next table or value file. It is removed again unless its guard is told to keep it.
    pub fn create(self: &Arc<Self>, name: fn(u64) -> FileName) -> Result<(Output, FileGuard)> {
        let number = self.next_file.fetch_add(1, Relaxed);
        let file = self.change(|dir| dir.create(name(number).text()))?;
        let id = if self.gives_file_ids { Some(FileId::random()) } else { None };
        let guard = self.guard(name, number, id);
        guard.set_wanted(false);
        Ok((file, guard))
    }

    /// The guard of a file that the manifest names.
    pub fn guard(
        self: &Arc<Self>,
        name: fn(u64) -> FileName,
        number: u64,
        id: Option<FileId>,
    ) -> FileGuard {
        let is_wanted = AtomicBool::new(true);
        FileGuard { number, name: name(number), id, dir: self.clone(), is_wanted }
    }

    /// Removes a file that is of no more use. If that fails, the next opening tries again.
    pub fn discard(&self, name: FileName) {
        match self.change(|dir| dir.remove(name.text())) {
            Ok(()) | Err(Error::Closed | Error::Forked) => {}
            Err(error) => event!(Warn, "{} stays for now: {error}", name.text()),
        }
    }

    /// Makes the names of new files durable.
    pub fn sync_names(&self) -> Result<()> {
        self.change(|dir| dir.sync().map_err(Error::for_good))
    }

    /// Replaces the manifest durably. The files that it names must have been synced. After a
    /// shortage the old one stands; after any other failure, either may.
    pub fn replace_manifest(&self, contents: &[u8]) -> Result<()> {
        let name = FileName::Manifest.text();
        let scratch = FileName::NewManifest.text();
        self.change(|dir| {
            // The names of its files must be safe before a manifest that needs them can appear.
            dir.sync().map_err(Error::for_good)?;

            let file = dir.create(&scratch)?;
            file.write_at(contents, 0)?;
            file.sync()?;
            drop(file);
            let replacement = KnownManifest::new(dir.stamp(&scratch)?, contents);

            let mut known = self.manifest.lock();
            dir.rename(&scratch, &name)?;
            *known = Some(replacement);
            drop(known);
            dir.sync().map_err(Error::for_good)
        })
    }

    /// Durably adds `record` to the manifest, which ends at `offset`. Then it overwrites the slot,
    /// and leaves that for a later sync. After a shortage the record is not there, though a part of
    /// it may be; after any other failure, it may be there.
    pub fn append_to_manifest(&self, record: &[u8], offset: u64, slot: &[u8]) -> Result<()> {
        self.change(|dir| {
            let file = dir.reopen(FileName::Manifest.text())?;
            self.write_to_manifest(|known| {
                file.write_at(record, offset)?;
                known.extend(record);
                Ok(())
            })?;
            file.sync().map_err(Error::for_good)?;

            match self.write_to_manifest(|_| file.write_at(slot, MANIFEST_SLOT.start as u64)) {
                // The record is safe without the slot, which only tells damage from a torn tail.
                Err(error) if error.shortage().is_some() => Ok(()),
                written => written,
            }
        })
    }

    /// Syncs the manifest as it is.
    pub fn sync_manifest(&self) -> Result<()> {
        self.change(|dir| dir.reopen(FileName::Manifest.text())?.sync().map_err(Error::for_good))
    }

    /// Runs `write`, so that what it does to the manifest is not taken for someone else's doing.
    fn write_to_manifest(
        &self,
        write: impl FnOnce(&mut KnownManifest) -> Result<()>,
    ) -> Result<()> {
        let dir = self.storage.dir();
        let mut known = self.manifest.lock();
        let known = known.as_mut().ok_or(Error::ReadOnly)?;
        known.check(dir)?;

        let written = write(known);
        known.restamp(dir).map_err(Error::for_good)?;
        written
    }
}

/// Removes a table or a value file when dropped, unless the manifest may name it.
pub struct FileGuard {
    pub number: u64,
    pub name: FileName,
    pub id: Option<FileId>,
    dir: Arc<StoreDir>,
    is_wanted: AtomicBool,
}

impl FileGuard {
    pub fn set_wanted(&self, is_wanted: bool) {
        self.is_wanted.store(is_wanted, SeqCst);
    }
}

impl Drop for FileGuard {
    fn drop(&mut self) {
        if !*self.is_wanted.get_mut() {
            self.dir.discard(self.name);
        }
    }
}
