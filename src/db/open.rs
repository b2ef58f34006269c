//! Opening a store: creating it, or bringing back what its logs hold.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use super::options::Options;
use super::store::Db;
use crate::base::error::{During, Result};
use crate::base::events::Deferral;
use crate::base::sequence::Sequence;
use crate::base::writes::Batch;
use crate::engine::{Engine, LogChain};
use crate::fs::{self, Dir};
use crate::layout::{self, Listing, LiveFiles};
use crate::memtable::Memtable;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StoreDir};
use crate::version::{Manifest, Version, VersionSet, View};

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
        let (fs, path) = (&*self.fs, dir.as_ref());
        let (_deferral, path) = (Deferral::begin(), &fs.absolute(path).during("open", path)?);
        let may_create = self.create && !self.read_only;
        let dir = match Dir::hold(fs, path, self.pool()) {
            Err(error) if error.is_not_found() && may_create => None,
            Err(error) if error.is_not_found() => return Err(layout::no_store(path)),
            held => Some(held?),
        };
        // Before the lock file is made, so that someone else's directory is left as it was.
        let listing = dir.as_ref().map(Listing::read).transpose()?;
        match &listing {
            Some(listing) if listing.has_store()? => {
                if !self.read_only && !listing.names.contains(&FileName::Lock) {
                    Manifest::read(listing.dir)?;
                }
            }
            _ if may_create => _ = fs::create_dirs(fs, path)?,
            _ => return Err(layout::no_store(path)),
        }
        let dir = dir.map_or_else(|| Dir::hold(fs, path, self.pool()), Ok)?;
        if self.read_only { self.open_to_read(dir) } else { self.open_to_write(dir) }
    }

    pub(crate) fn open_to_read(&self, dir: Dir) -> Result<Db> {
        let (versions, ..) = self.load(&self.storage(dir), 0)?;
        Ok(Db::new(Engine::start(versions, None, self.background_threads), None, self.fs.clone()))
    }

    fn open_to_write(&self, mut dir: Dir) -> Result<Db> {
        dir.owner = dir.owner_of(FileName::Manifest.text()).or_else(|| dir.owner_of("."));
        let lock = dir.lock(FileName::Lock.text())?;
        let storage = self.storage(dir);
        storage.set_owns_files(true);
        let listing = Listing::read(storage.dir())?;
        if !listing.has_store()? {
            let new = StoreDir::new(storage.clone(), layout::random_store_id(), 1);
            layout::complete_store(&new, &Version::empty(&storage, self.settings(None)))?;
        }
        let next_file = listing.files().map(|(number, _)| number + 1).max().unwrap_or(0);
        let (versions, manifest, is_clean) = self.load(&storage, next_file)?;
        versions.dir.adopt_manifest()?;
        // A killed process may have left the manifest's name unsynced. Then room is made first.
        storage.dir().sync()?;
        remove_leftovers(&versions.dir, &manifest, &listing);

        let last_log = listing.logs().fold(manifest.log_start.log, u64::max);
        let must_recover = !is_clean || last_log != manifest.log_start.log;
        if must_recover {
            versions.freeze();
        }
        if manifest.default_policy() != self.settings(Some(&manifest)).policy {
            // On a full disk, the next flush records it.
            versions.save_policy().or_else(|error| error.shortage().map(drop).ok_or(error))?;
        }
        let logs = LogChain::new(manifest.log_start, last_log);
        let db = Db::new(
            Engine::start(versions, Some(logs), self.background_threads),
            Some(lock),
            self.fs.clone(),
        );
        if must_recover {
            db.engine().recover()?;
        }
        Ok(db)
    }

    /// Reads a store into memory, and writes nothing. Also says whether it was closed cleanly.
    fn load(
        &self,
        storage: &Arc<KeyspaceStorage>,
        next_file: u64,
    ) -> Result<(VersionSet, Manifest, bool)> {
        if self.direct_reads {
            storage.dir().open(FileName::Manifest.text(), true)?;
        }
        let LiveFiles { manifest, files, logs } = LiveFiles::take(storage)?;
        let dir =
            StoreDir::new(storage.clone(), manifest.store_id, manifest.next_file.max(next_file));
        let version = manifest.open_version(&dir, self.settings(Some(&manifest)), files)?;
        let config = self.config();
        let memtable = Memtable::new(config.memtable_bytes, Sequence::ZERO);
        let is_clean = logs?.replay(|batch| {
            memtable.apply(Batch::parse(batch)?, memtable.sequence().next());
            Ok(())
        })?;
        let view = View { active: Arc::new(memtable), frozen: None, version: Arc::new(version) };
        Ok((VersionSet::open(dir, config, view, &manifest)?, manifest, is_clean))
    }
}

/// Removes what was being written, or was about to be removed, when the store last stopped.
fn remove_leftovers(dir: &StoreDir, manifest: &Manifest, listing: &Listing<'_>) {
    let live: HashSet<_> = manifest.files().collect();
    let files = listing.files().filter(|file| !live.contains(file)).map(|(_, name)| name);
    let logs = listing.logs().filter(|&number| number < manifest.log_start.log).map(FileName::Log);
    files.chain(logs).for_each(|name| dir.discard(name));
}
