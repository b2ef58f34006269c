//! Opens stores on a file system in memory.

use std::sync::Arc;

use crate::fs::memory::{Call, Disk, MemoryFs};
use crate::{Db, Options};

/// Deep enough that creating a store has to make several directories.
pub const STORE: &str = "/data/app/store";

pub fn path(name: &str) -> String {
    format!("{STORE}/{name}")
}

/// Options under which all work happens on the caller's thread, in a repeatable order.
pub fn options(fs: &MemoryFs) -> Options {
    let mut options = Options::default().cache_bytes(0).memtable_bytes(4 << 10).max_open_files(999);
    options.fs = Arc::new(fs.clone());
    options.background_threads(0)
}

pub fn with_threads(options: Options) -> Options {
    options.background_threads(2)
}

/// Opens the store on a machine of its own.
pub fn boot(disk: Disk) -> crate::Result<Db> {
    options(&MemoryFs::new(disk)).open(STORE)
}

/// Makes it a failure for this process to change anything under `dir`.
pub fn forbid_changes(fs: &MemoryFs, dir: &'static str) {
    fs.watch(move |call: Call, path, _| {
        assert!(!(call.changes_disk() && path.starts_with(dir)), "{call:?} of {path}");
        None
    });
}
