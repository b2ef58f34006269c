//! Opening a store: creating it, or bringing back what its logs hold.

use std::path::Path;
use std::sync::Arc;

use super::options::Options;
use super::store::Db;
use crate::base::error::{During, Result};
use crate::base::events::Deferral;
use crate::base::sequence::Sequence;
use crate::base::writes::DEFAULT_KEYSPACE;
use crate::engine::{Engine, FoundLogs};
use crate::fs::{self, Dir};
use crate::memtable::Memtable;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StoreDir, StoreId};
use crate::tree::KeyspaceRecord;
use crate::version::open::{self, Leftovers, Listing, LiveFiles};
use crate::version::{Manifest, Version, VersionSet, View};

/// A store that has been read into memory.
struct Loaded {
    /// Its active memtable has what the logs hold.
    versions: VersionSet,
    manifest: Manifest,
    /// Whether its first log is just as a clean close left it.
    is_clean: bool,
}

impl Db {
    /// Opens the store in `dir` with the default [`Options`], and creates it if it is missing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        Options::default().open(dir)
    }
}

impl Options {
    /// Opens the store in `dir`, and recovers it if it was not closed.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Db> {
        self.validate()?;
        let path = dir.as_ref();
        let _deferral = Deferral::begin();

        let dir = self.find_or_make_dir(&self.fs.absolute(path).during("open", path)?)?;
        if self.read_only { self.open_to_read(dir) } else { self.open_to_write(dir) }
    }

    /// Holds a directory that has a store, or in which one may be created. Someone else's directory
    /// is refused here, before a lock file is made in it.
    fn find_or_make_dir(&self, path: &Path) -> Result<Dir> {
        let existing = match Dir::hold(&*self.fs, path, self.pool()) {
            Err(error) if error.is_not_found() => None,
            held => Some(held?),
        };
        let has_store = match &existing {
            Some(dir) => self.has_store(dir)?,
            None => false,
        };

        if !has_store {
            if self.read_only || !self.create {
                return Err(open::no_store(path));
            }
            fs::create_dirs(&*self.fs, path)?;
        }
        match existing {
            Some(dir) => Ok(dir),
            None => Dir::hold(&*self.fs, path, self.pool()),
        }
    }

    fn has_store(&self, dir: &Dir) -> Result<bool> {
        let listing = Listing::read(dir)?;
        if !listing.has_store()? {
            return Ok(false);
        }

        let would_make_lock_file = !self.read_only && !listing.names.contains(&FileName::Lock);
        if would_make_lock_file {
            // Another program's file may have the manifest's name.
            Manifest::read(dir)?;
        }
        Ok(true)
    }

    pub(crate) fn open_to_read(&self, dir: Dir) -> Result<Db> {
        let Loaded { versions, .. } = self.load(&self.storage(dir), 0)?;
        Ok(Db::new(Engine::start(versions, None), None, self.fs.clone()))
    }

    fn open_to_write(&self, mut dir: Dir) -> Result<Db> {
        dir.owner = dir.owner_of(FileName::Manifest.text()).or_else(|| dir.owner_of("."));
        let lock = dir.lock(FileName::Lock.text())?;
        let storage = self.storage(dir);
        storage.set_owns_files(true);

        let listing = Listing::read(storage.dir())?;
        if !listing.has_store()? {
            let new = StoreDir::new(storage.clone(), StoreId::random(), 1);
            open::complete_store(&new, &Version::empty(&storage, self.settings(None)))?;
        }

        let first_unused = listing.files().map(|(number, _)| number + 1).max().unwrap_or(0);
        let Loaded { versions, manifest, is_clean } = self.load(&storage, first_unused)?;
        versions.take_over(&manifest, Leftovers::find(&manifest, &listing))?;

        // A log that was not closed is never appended to, and nor is one of an older format. What
        // it holds is frozen, and the flush of that starts a new log.
        let last_log = listing.logs().fold(manifest.log_start.log, u64::max);
        let must_recover = !is_clean || last_log != manifest.log_start.log;
        if must_recover || versions.needs_upgrade() {
            versions.freeze();
        }

        let logs =
            FoundLogs { start: manifest.log_start, last: last_log, need_recovery: must_recover };
        let db = Db::new(Engine::start(versions, Some(logs)), Some(lock), self.fs.clone());
        if must_recover {
            db.engine().recover()?;
        }
        Ok(db)
    }

    /// Reads a store into memory, and writes nothing. New files will be numbered from `first_unused`
    /// on, or from where the manifest says if that is higher.
    fn load(&self, storage: &Arc<KeyspaceStorage>, first_unused: u64) -> Result<Loaded> {
        if self.direct_reads {
            // This fails where there are no direct reads, even if the store has no table yet.
            storage.dir().open(FileName::Manifest.text(), true)?;
        }

        let LiveFiles { manifest, files, logs } = LiveFiles::take(storage)?;
        let next_file = manifest.counters.next_file.max(first_unused);
        let dir = StoreDir::new(storage.clone(), manifest.store_id, next_file);
        let settings_of = |keyspace: &KeyspaceRecord| match keyspace.id {
            DEFAULT_KEYSPACE => self.settings(Some(keyspace.settings)),
            _ => keyspace.settings,
        };
        let version = open::open_version(&dir, &manifest, settings_of, files)?;

        let config = self.config();
        let memtable = Memtable::new(config.memtable_bytes, Sequence::ZERO);
        let replayed = logs?.replay(|batch, sequence| memtable.apply(batch, sequence))?;

        let view = View { active: Arc::new(memtable), frozen: None, version: Arc::new(version) };
        let versions = VersionSet::open(dir, config, view, &manifest)?;
        Ok(Loaded { versions, manifest, is_clean: replayed.is_clean })
    }
}
