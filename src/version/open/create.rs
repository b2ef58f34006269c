//! Making a store: an empty one, or a copy of another.

use std::path::Path;
use std::sync::Arc;

use super::listing::{FIRST_LOG, Listing};
use crate::base::error::{Error, Result};
use crate::fs::{self, Dir, Fs, Owner, Pool};
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StorageOptions, StoreDir};
use crate::version::manifest::{LogPosition, write_sealed};
use crate::version::version::Version;
use crate::wal::{Header, Log, LogId};

/// Makes a directory, or takes an empty one, for a copy of a store that belongs to `owner`, and
/// locks it. If `fill` fails, whatever it has written is removed.
pub fn fill_new_directory<T>(
    fs: &dyn Fs,
    path: &Path,
    owner: Option<Owner>,
    fill: impl FnOnce(Arc<KeyspaceStorage>) -> Result<T>,
) -> Result<T> {
    // Before the lock file is made, so that someone else's directory is left as it was.
    match Dir::hold(fs, path, Pool::new(1)) {
        Err(error) if error.is_not_found() => {}
        held => require_empty(&held?)?,
    }

    let is_new = fs::create_dirs(fs, path)?;
    let mut dir = Dir::hold(fs, path, Pool::new(1))?;
    dir.owner = owner.or_else(|| dir.owner_of("."));
    let _lock = dir.lock(FileName::Lock.text())?;
    require_empty(&dir)?;

    let storage = KeyspaceStorage::new(dir.clone(), StorageOptions::default());
    storage.set_owns_files(true);
    let filled = fill(storage.clone());
    storage.set_owns_files(false);

    if filled.is_err() {
        // The failure to fill it is the one to report.
        let _ = remove_store_files(&dir);
    } else if is_new {
        dir.hand_over();
    }
    filled
}

fn require_empty(dir: &Dir) -> Result<()> {
    let listing = Listing::read(dir)?;
    if listing.foreign.is_empty() && listing.names.iter().all(|name| *name == FileName::Lock) {
        return Ok(());
    }
    Err(Error::invalid(format!("{} already exists and is not empty", dir.path.display())))
}

/// The manifest is listed first, and so goes first. What a further failure leaves is no store.
fn remove_store_files(dir: &Dir) -> Result<()> {
    for name in Listing::read(dir)?.names {
        dir.remove(name.text())?;
    }
    Ok(())
}

/// Makes `dir`, where the files of `version` already are, a cleanly closed store.
pub fn complete_store(dir: &StoreDir, version: &Version) -> Result<()> {
    let header = Header { id: LogId { store: dir.store_id, number: FIRST_LOG }, previous_bytes: 0 };
    let counters = dir.storage.local_counters();
    let sealed_bytes = dir.change(|files| Log::create(files, header)?.seal(counters))?;
    write_sealed(dir, version, LogPosition { log: FIRST_LOG, sealed_bytes })
}
