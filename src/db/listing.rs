//! What a directory holds, and whether a new store may be made in it.

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{During, Error, Result};
use crate::filter::policy::FilterPolicy;
use crate::fs::{self, Fs};
use crate::names::Name;
use crate::table::Storage;
use crate::tree::{Bookmark, Directory, Manifest, Version};
use crate::wal::{HEADER_BYTES, Header, Log, LogId};

const FIRST_LOG: u64 = 1;
/// What file systems and file browsers leave in a directory that is otherwise empty.
const CLUTTER: [&str; 4] = ["lost+found", ".DS_Store", "Thumbs.db", "desktop.ini"];

pub struct Listing {
    dir: PathBuf,
    /// In order.
    pub names: Vec<Name>,
    foreign: Vec<OsString>,
}

impl Listing {
    /// A missing directory holds nothing.
    pub fn read(fs: &dyn Fs, dir: &Path) -> Result<Self> {
        let entries = match fs.list(dir).during("list", dir) {
            Err(error) if error.is_not_found() => Vec::new(),
            listed => listed?,
        };
        let mut names: Vec<_> = entries.iter().filter_map(|entry| Name::parse(entry)).collect();
        names.sort();
        let is_foreign = |entry: &OsString| {
            Name::parse(entry).is_none() && !CLUTTER.iter().any(|name| entry == name)
        };
        Ok(Self {
            dir: dir.into(),
            names,
            foreign: entries.into_iter().filter(is_foreign).collect(),
        })
    }

    pub fn logs(&self) -> impl Iterator<Item = u64> {
        self.names
            .iter()
            .filter_map(|name| if let Name::Log(number) = name { Some(*number) } else { None })
    }

    pub fn tables(&self) -> impl Iterator<Item = u64> {
        self.names
            .iter()
            .filter_map(|name| if let Name::Table(number) = name { Some(*number) } else { None })
    }

    /// Whether there is a store. If there is none, it fails unless one could be created: where
    /// there is nothing, or only what an interrupted creation left.
    pub fn has_store(&self, fs: &dyn Fs) -> Result<bool> {
        if self.names.contains(&Name::Manifest) {
            return Ok(true);
        }
        // Their tables have names like ours, and must not be taken for a store to repair.
        if self.logs().next().is_none() && self.foreign.iter().any(|name| name == "CURRENT") {
            return Err(self.not_a_store("it seems to belong to LevelDB or RocksDB".into()));
        }
        if self.has_data(fs)? {
            // A listing can miss a manifest that a writer is replacing, or has made since.
            let manifest = Name::Manifest.within(&self.dir);
            match fs.open(&manifest).during("open", &manifest) {
                Err(error) if error.is_not_found() => {}
                opened => return opened.map(|_| true),
            }
            let reason =
                "the file is missing, though there are tables or logs; a repair can save them";
            return Err(Error::damaged(&manifest, 0, reason));
        }
        match self.foreign.iter().min() {
            Some(name) => Err(self.not_a_store(format!("it holds other files, such as {name:?}"))),
            None => Ok(false),
        }
    }

    pub fn require_store(&self, fs: &dyn Fs) -> Result<()> {
        if self.has_store(fs)? {
            Ok(())
        } else {
            Err(self.not_a_store("it is missing or empty".into()))
        }
    }

    fn has_data(&self, fs: &dyn Fs) -> Result<bool> {
        if self.tables().next().is_some() || self.logs().any(|number| number != FIRST_LOG) {
            return Ok(true);
        }
        let Some(first) = self.logs().next() else { return Ok(false) };
        let path = Name::Log(first).within(&self.dir);
        Ok(fs.open(&path).and_then(|file| file.size()).during("read", &path)? > HEADER_BYTES)
    }

    fn not_a_store(&self, reason: String) -> Error {
        Error::NotAStore { path: self.dir.clone(), reason }
    }
}

pub fn random_store_id() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

/// Makes a directory, or takes an empty one, for a copy of a store, and locks it. If `fill`
/// fails, whatever it has written is removed.
pub fn fill_new_directory<T>(
    storage: &Arc<Storage>,
    dir: &Path,
    fill: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let fs = &*storage.fs;
    let require_empty = || {
        let listing = Listing::read(fs, dir)?;
        if listing.foreign.is_empty() && listing.names.iter().all(|name| *name == Name::Lock) {
            return Ok(());
        }
        Err(Error::invalid(format!("{} already exists and is not empty", dir.display())))
    };
    require_empty()?;
    fs::create_dirs(fs, dir)?;
    let _lock = lock(fs, dir)?;
    require_empty()?;
    storage.set_owns_files(true);
    let filled = fill();
    storage.set_owns_files(false);
    if filled.is_err() {
        // The manifest goes first, so that what a further failure leaves is no store.
        let names = Listing::read(fs, dir).map(|listing| listing.names).unwrap_or_default();
        let _ = names.into_iter().try_for_each(|name| fs.remove(&name.within(dir)));
    }
    filled
}

pub fn lock(fs: &dyn Fs, dir: &Path) -> Result<Box<dyn std::any::Any + Send + Sync>> {
    let path = Name::Lock.within(dir);
    fs.lock(&path).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::WouldBlock => Error::Locked { path: dir.into() },
        _ => Error::io("lock", &path, cause),
    })
}

/// Makes `dir`, where the tables of `version` already are, a cleanly closed store.
pub fn complete_store(dir: &Directory, version: &Version, policy: FilterPolicy) -> Result<()> {
    let header = Header { id: LogId { store: dir.store_id, number: FIRST_LOG }, previous_bytes: 0 };
    let log = Log::create(&*dir.storage.fs, &dir.path, header)?;
    let bookmark = Bookmark { log: FIRST_LOG, sealed_bytes: log.seal(dir.storage.tally.local())? };
    Manifest::describe(dir, version, policy, bookmark).write(dir)
}
