//! Temporary directories that are removed on drop, and also on Ctrl-C.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result};

use crate::interrupt::{self, SCRATCH_DIRS, remove_dir};

const NAME_PREFIX: &str = "skipstone-tmp-";

/// The directory's process locks this file, and only then gives it a length. So if it has a length
/// and is not locked, the process is dead.
const OWNER_FILE: &str = "owner";

/// A directory that lives as long as this value. Drop any store inside it first.
pub struct ScratchDir {
    /// Holds the owner file and `contents`.
    root: PathBuf,
    contents: PathBuf,
    /// `None` only during the drop.
    owner_lock: Option<File>,
}

impl ScratchDir {
    /// In the system's temporary directory, which may be held in RAM.
    pub fn new() -> Result<Self> {
        Self::inside(&env::temp_dir())
    }

    /// In `parent`, which must exist. Also removes those that killed processes left there.
    pub fn inside(parent: &Path) -> Result<Self> {
        interrupt::install_handlers();
        remove_abandoned(parent);
        Self::create(parent)
            .with_context(|| format!("cannot make a temporary directory in {}", parent.display()))
    }

    /// The directory to put files in. It starts out empty.
    pub fn path(&self) -> &Path {
        &self.contents
    }

    fn create(parent: &Path) -> io::Result<Self> {
        // Locked first, so that no interrupt comes between making the directory and listing it.
        let mut scratch_dirs = SCRATCH_DIRS.lock();

        let directory = tempfile::Builder::new().prefix(NAME_PREFIX).tempdir_in(parent)?;
        let contents = directory.path().join("contents");
        fs::create_dir(&contents)?;

        let owner_lock = File::create(directory.path().join(OWNER_FILE))?;
        if owner_lock.try_lock().is_ok() {
            owner_lock.set_len(1)?;
        }

        let root = directory.keep();
        scratch_dirs.push(root.clone());
        Ok(Self { root, contents, owner_lock: Some(owner_lock) })
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let mut scratch_dirs = SCRATCH_DIRS.lock();
        // Windows may not remove a file that is open.
        self.owner_lock = None;
        remove_dir(&self.root);
        scratch_dirs.retain(|path| *path != self.root);
    }
}

fn remove_abandoned(parent: &Path) {
    let Ok(entries) = fs::read_dir(parent) else {
        return;
    };
    for entry in entries.flatten() {
        let has_our_name = entry.file_name().to_string_lossy().starts_with(NAME_PREFIX);
        let is_ours = has_our_name && entry.file_type().is_ok_and(|kind| kind.is_dir());
        if is_ours && is_abandoned(&entry.path()) {
            remove_dir(&entry.path());
        }
    }
}

fn is_abandoned(root: &Path) -> bool {
    let Ok(owner_file) = File::open(root.join(OWNER_FILE)) else {
        return false;
    };
    let was_locked = owner_file.metadata().is_ok_and(|metadata| metadata.len() > 0);
    was_locked && owner_file.try_lock().is_ok()
}
