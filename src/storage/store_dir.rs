//! Every change to a store's directory, and the check that it is still this handle's to change.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::{Mutex, RwLock};

use super::keyspace::KeyspaceStorage;
use super::names::FileName;
use crate::base::encoding::file_salt;
use crate::base::error::{During, Error, Result};
use crate::base::events::event;
use crate::fs::{Dir, Output, Stamp};

pub struct StoreDir {
    pub storage: Arc<KeyspaceStorage>,
    /// Drawn at random when the store was created.
    pub store_id: u64,
    next_file: AtomicU64,
    /// Shared by each change, so that none is under way when the directory is given up.
    changing: RwLock<()>,
    /// The manifest as this handle last read or wrote it. If the directory has another, someone
    /// has put other files in the store's place.
    manifest: Mutex<Option<(Stamp, Vec<u8>)>>,
}

impl StoreDir {
    pub fn new(storage: Arc<KeyspaceStorage>, store_id: u64, next_file: u64) -> Arc<Self> {
        let (next_file, changing, manifest) =
            (AtomicU64::new(next_file), RwLock::new(()), Mutex::new(None));
        Arc::new(Self { storage, store_id, next_file, changing, manifest })
    }

    pub fn next_file(&self) -> u64 {
        self.next_file.load(Relaxed)
    }

    pub fn salt(&self, number: u64) -> u32 {
        file_salt(self.store_id, number)
    }

    /// Takes note of the manifest that is there, once the directory is locked.
    pub fn adopt_manifest(&self) -> Result<()> {
        *self.manifest.lock() = Some(read_manifest(self.storage.dir())?);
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
        self.check_manifest()?;
        change(self.storage.dir())
    }

    /// Creates the next table or file of values.
    pub fn create(self: &Arc<Self>, name: fn(u64) -> FileName) -> Result<(Output, FileGuard)> {
        let number = self.next_file.fetch_add(1, Relaxed);
        let file = self.change(|dir| dir.create(name(number).text()))?;
        Ok((file, self.guard(name, number, false)))
    }

    pub fn guard(
        self: &Arc<Self>,
        name: fn(u64) -> FileName,
        number: u64,
        is_wanted: bool,
    ) -> FileGuard {
        FileGuard {
            number,
            name: name(number),
            dir: self.clone(),
            is_wanted: AtomicBool::new(is_wanted),
        }
    }

    /// Removes a file that is of no more use. If that fails, the next opening tries again.
    pub fn discard(&self, name: FileName) {
        match self.change(|dir| dir.remove(name.text())) {
            Ok(()) | Err(Error::Closed | Error::Forked) => {}
            Err(error) => event!(Warn, "{} stays for now: {error}", name.text()),
        }
    }

    /// Replaces the manifest durably. The files that it names must have been synced. After a
    /// shortage the old one stands; after any other failure, either may.
    pub fn replace_manifest(&self, bytes: Vec<u8>) -> Result<()> {
        let (name, scratch) = (FileName::Manifest.text(), FileName::NewManifest.text());
        self.change(|dir| {
            // Their names must be safe before a manifest that depends on them can appear.
            dir.sync().map_err(Error::for_good)?;
            let file = dir.create(&scratch)?;
            file.write_at(&bytes, 0).and_then(|()| file.sync())?;
            drop(file);
            let stamp = dir.stamp(&scratch)?;
            let mut known = self.manifest.lock();
            dir.rename(&scratch, &name)?;
            *known = Some((stamp, bytes));
            drop(known);
            dir.sync().map_err(Error::for_good)
        })
    }

    fn check_manifest(&self) -> Result<()> {
        let (dir, name) = (self.storage.dir(), FileName::Manifest.text());
        let Some((known_stamp, known_bytes)) = &mut *self.manifest.lock() else { return Ok(()) };
        let is_ours = dir.stamp(&name).and_then(|stamp| {
            // A file can be touched, or get another inode, and be the same.
            let is_same = stamp == *known_stamp
                || stamp.bytes == known_stamp.bytes && read_manifest(dir)?.1 == *known_bytes;
            *known_stamp = if is_same { stamp } else { *known_stamp };
            Ok(is_same)
        });
        match is_ours {
            Ok(true) => Ok(()),
            Err(error) if !error.is_not_found() => Err(error),
            _ => Err(Error::Displaced { path: dir.path_of(name) }),
        }
    }
}

fn read_manifest(dir: &Dir) -> Result<(Stamp, Vec<u8>)> {
    let name = FileName::Manifest.text();
    let stamp = dir.stamp(&name)?;
    let mut bytes = vec![0; stamp.bytes as usize];
    dir.open(&name, false)?.read_at(&mut bytes, 0).during("read", &dir.path_of(name))?;
    Ok((stamp, bytes))
}

/// Removes a file when dropped, unless the manifest may name it.
pub struct FileGuard {
    pub number: u64,
    pub name: FileName,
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
