//! Opening a store: creating it, or bringing back what its logs hold.

use std::path::Path;
use std::sync::Arc;

use super::Db;
use super::commit::Core;
use super::listing::{self, Listing};
use super::options::Options;
use super::survey::Survey;
use crate::error::{During, Result};
use crate::fs;
use crate::memtable::Memtable;
use crate::names::Name;
use crate::table::Storage;
use crate::tree::{Bookmark, Directory, Manifest, Tree, Version};
use crate::wal::{Header, Log, LogId};

pub fn open(options: &Options, dir: &Path) -> Result<Db> {
    options.validate()?;
    // Tables are opened by name long after this, when the working directory may be another.
    let dir = &options.fs.absolute(dir).during("open", dir)?;
    let (storage, fs) = (options.storage(), &*options.fs);
    // Before the lock file is made, so that someone else's directory is left as it was.
    let listing = Listing::read(fs, dir)?;
    if options.read_only || !options.create {
        listing.require_store(fs)?;
    } else if !listing.has_store(fs)? {
        fs::create_dirs(fs, dir)?;
    }
    if options.read_only {
        let loaded = load(options, &storage, dir, &listing)?;
        return Db::start(Core::new(loaded.tree, None), None, options);
    }
    if !listing.names.contains(&Name::Lock) && listing.has_store(fs)? {
        Manifest::read(fs, dir)?;
    }

    let lock = listing::lock(fs, dir)?;
    storage.set_owns_files(true);
    let listing = Listing::read(fs, dir)?;
    if !listing.has_store(fs)? {
        let new = Directory::new(storage.clone(), dir, listing::random_store_id(), 1);
        listing::complete_store(&new, &Version::new(Vec::new(), 0), options.config(None).policy)?;
    }
    let loaded = load(options, &storage, dir, &listing)?;
    let log = loaded.resume(&listing)?;
    remove_leftovers(&loaded.tree, &listing, log.id.number);
    Db::start(Core::new(loaded.tree, Some(log)), Some(lock), options)
}

/// A store in memory, for which nothing has been written yet.
struct Loaded {
    tree: Tree,
    manifest: Manifest,
    is_clean: bool,
}

fn load(
    options: &Options,
    storage: &Arc<Storage>,
    path: &Path,
    listing: &Listing,
) -> Result<Loaded> {
    if options.direct_reads {
        let probe = Name::Manifest.within(path);
        storage.fs.open_direct(&probe).during("open", &probe)?;
    }
    let Survey { manifest, tables, logs } = Survey::take(storage, path)?;
    let next_table = listing.tables().map(|number| number + 1).fold(manifest.next_table, u64::max);
    let dir = Directory::new(storage.clone(), path, manifest.store_id, next_table);
    let version = manifest.open_version(&dir, tables)?;
    let config = options.config(Some(manifest.policy));
    let memtable = Memtable::new(config.memtable_bytes);
    let is_clean = logs?.replay(|batch| memtable.apply(batch))?;
    let tree =
        Tree::open(dir, config, version, memtable, manifest.bookmark, options.filter_memory_bytes)?;
    Ok(Loaded { tree, manifest, is_clean })
}

impl Loaded {
    /// Returns the log to write to.
    fn resume(&self, listing: &Listing) -> Result<Log> {
        let (tree, Bookmark { log: first, sealed_bytes }) = (&self.tree, self.manifest.bookmark);
        let (fs, dir, store) = (&*tree.dir.storage.fs, &tree.dir.path, tree.dir.store_id);
        let last = listing.logs().fold(first, u64::max);
        if self.is_clean && last == first {
            if self.manifest.policy == tree.config.policy {
                // A killed process may have left the manifest's name unsynced.
                fs.sync_dir(dir).during("sync", dir)?;
            } else {
                tree.save_policy()?;
            }
            return Log::resume(fs, dir, LogId { store, number: first }, sealed_bytes);
        }
        // The old logs are never written to or trusted again. They may be torn, and after a
        // failed sync they can be read from the page cache though the disk does not have them.
        log::info!("recovering {} from logs {first} to {last}", dir.display());
        let id = LogId { store, number: last + 1 };
        let log = Log::create(fs, dir, Header { id, previous_bytes: 0 })?;
        tree.freeze();
        tree.flush(Bookmark { log: id.number, sealed_bytes: 0 })?;
        Ok(log)
    }
}

/// Removes what was being written, or was about to be removed, when the store last stopped.
fn remove_leftovers(tree: &Tree, listing: &Listing, log: u64) {
    let live: std::collections::HashSet<_> =
        tree.version().tables().map(|table| table.number()).collect();
    let tables = listing.tables().filter(|number| !live.contains(number)).map(Name::Table);
    let logs = listing.logs().filter(|&number| number < log).map(Name::Log);
    tables.chain(logs).for_each(|name| tree.dir.storage.discard(&name.within(&tree.dir.path)));
}
