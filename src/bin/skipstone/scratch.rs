//! Temporary directories that are removed on drop, and also on Ctrl-C.

use std::path::{Path, PathBuf};
use std::sync::Once;
use std::{env, fs, process};

use anyhow::{Context, Result};
use parking_lot::Mutex;

/// What a shell reports for a process that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

static LIVE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// A directory that lives as long as this value. Drop any store inside it first.
pub struct ScratchDir(PathBuf);

impl ScratchDir {
    /// In the system's temporary directory, which may be held in RAM.
    pub fn new() -> Result<Self> {
        Self::inside(&env::temp_dir())
    }

    /// In `parent`, which must exist.
    pub fn inside(parent: &Path) -> Result<Self> {
        static HANDLER: Once = Once::new();
        // Without a handler the command still works, and leaves the directory only if interrupted.
        HANDLER.call_once(|| drop(ctrlc::set_handler(remove_all_and_exit)));
        let mut live = LIVE.lock();
        let directory = tempfile::Builder::new().prefix("skipstone-tmp-").tempdir_in(parent);
        let path = directory
            .with_context(|| format!("cannot make a temporary directory in {}", parent.display()))?
            .keep();
        live.push(path.clone());
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let mut live = LIVE.lock();
        remove(&self.0);
        live.retain(|path| *path != self.0);
    }
}

fn remove_all_and_exit() {
    // The lock is held to the end, so a command that fails for want of its files stops in `drop`.
    let live = LIVE.lock();
    live.iter().for_each(|path| remove(path));
    process::exit(INTERRUPTED);
}

fn remove(path: &Path) {
    // A store's threads may add a file while the directory is being emptied.
    for _ in 0..100 {
        if fs::remove_dir_all(path).is_ok() || !path.exists() {
            return;
        }
    }
}
