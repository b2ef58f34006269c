//! Temporary directories that are removed on drop, and also on Ctrl-C.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result};

use crate::interrupt::{self, TEMPORARY, remove};

const NAME_PREFIX: &str = "skipstone-tmp-";

/// Locked by the directory's process, and only then given a length.
const OWNER_FILE: &str = "owner";

/// A directory that lives as long as this value. Drop any store inside it first.
pub struct ScratchDir {
    root: PathBuf,
    contents: PathBuf,
    owner: Option<File>,
}

impl ScratchDir {
    /// In the system's temporary directory, which may be held in RAM.
    pub fn new() -> Result<Self> {
        Self::inside(&env::temp_dir())
    }

    /// In `parent`, which must exist. Also removes those that killed processes left there.
    pub fn inside(parent: &Path) -> Result<Self> {
        interrupt::watch();
        remove_abandoned(parent);
        Self::create(parent)
            .with_context(|| format!("cannot make a temporary directory in {}", parent.display()))
    }

    pub fn path(&self) -> &Path {
        &self.contents
    }

    fn create(parent: &Path) -> io::Result<Self> {
        let mut live = TEMPORARY.lock();
        let directory = tempfile::Builder::new().prefix(NAME_PREFIX).tempdir_in(parent)?;
        let contents = directory.path().join("contents");
        fs::create_dir(&contents)?;
        let owner = File::create(directory.path().join(OWNER_FILE))?;
        if owner.try_lock().is_ok() {
            owner.set_len(1)?;
        }
        let root = directory.keep();
        live.push(root.clone());
        Ok(Self { root, contents, owner: Some(owner) })
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let mut live = TEMPORARY.lock();
        // Windows may not remove a file that is open.
        self.owner = None;
        remove(&self.root);
        live.retain(|path| *path != self.root);
    }
}

fn remove_abandoned(parent: &Path) {
    let is_abandoned = |root: &Path| {
        File::open(root.join(OWNER_FILE)).is_ok_and(|owner| {
            owner.metadata().is_ok_and(|file| file.len() > 0) && owner.try_lock().is_ok()
        })
    };
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_ours = entry.file_name().to_string_lossy().starts_with(NAME_PREFIX)
            && entry.file_type().is_ok_and(|kind| kind.is_dir());
        if is_ours && is_abandoned(&entry.path()) {
            remove(&entry.path());
        }
    }
}
