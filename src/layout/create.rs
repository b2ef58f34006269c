//! Making a store: an empty one, or a copy of another.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;

use super::listing::{FIRST_LOG, Listing};
use crate::base::error::{Error, Result};
use crate::fs::{self, Dir, Fs, Owner, Pool};
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StorageOptions, StoreDir};
use crate::version::{FORMAT, LogPosition, Manifest, Version};
use crate::wal::{Header, Log, LogId};

pub fn random_store_id() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

/// Makes a directory, or takes an empty one, for a copy of a store that belongs to `owner`, and
/// locks it. If `fill` fails, whatever it has written is removed.
pub fn fill_new_directory<T>(
    fs: &dyn Fs,
    path: &Path,
    owner: Option<Owner>,
    fill: impl FnOnce(Arc<KeyspaceStorage>) -> Result<T>,
) -> Result<T> {
    let require_empty = |dir: &Dir| {
        let listing = Listing::read(dir)?;
        if listing.foreign.is_empty() && listing.names.iter().all(|name| *name == FileName::Lock) {
            return Ok(());
        }
        Err(Error::invalid(format!("{} already exists and is not empty", path.display())))
    };
    let hold = || Dir::hold(fs, path, Pool::new(1));
    match hold() {
        Err(error) if error.is_not_found() => {}
        held => require_empty(&held?)?,
    }
    let (is_new, mut dir) = (fs::create_dirs(fs, path)?, hold()?);
    dir.owner = owner.or_else(|| dir.owner_of("."));
    let _lock = dir.lock(FileName::Lock.text())?;
    require_empty(&dir)?;
    let storage = KeyspaceStorage::new(dir.clone(), StorageOptions::default());
    storage.set_owns_files(true);
    let filled = fill(storage.clone());
    storage.set_owns_files(false);
    if filled.is_err() {
        // The manifest goes first, so that what a further failure leaves is no store.
        let names = Listing::read(&dir).map(|listing| listing.names).unwrap_or_default();
        let _ = names.into_iter().try_for_each(|name| dir.remove(name.text()));
    } else if is_new {
        dir.hand_over();
    }
    filled
}

/// Makes `dir`, where the files of `version` already are, a cleanly closed store.
pub fn complete_store(dir: &StoreDir, version: &Version) -> Result<()> {
    let header = Header { id: LogId { store: dir.store_id, number: FIRST_LOG }, previous_bytes: 0 };
    let sealed_bytes =
        dir.change(|files| Log::create(files, header)?.seal(dir.storage.local_counters()))?;
    let manifest =
        Manifest::describe(dir, version, LogPosition { log: FIRST_LOG, sealed_bytes }, FORMAT);
    dir.replace_manifest(manifest.encode())
}
