//! The file system, as much of it as a store needs. All I/O goes through these traits, so
//! that tests can cut the power or fail any single call.

mod by_path;
mod dir;
#[cfg(target_os = "linux")]
mod direct;
mod file;
#[cfg(unix)]
mod held;
#[cfg(any(test, fuzzing))]
pub mod memory;
mod pool;
mod traits;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::base::error::{During, Result};

pub use dir::{Dir, Output};
pub use pool::{Pool, PooledFile, RemovedBy};
#[cfg(feature = "lab")]
pub use traits::RING_READS;
#[cfg(feature = "remote")]
pub use traits::StartedRead;
pub use traits::{DirOps, Fs, Lock, Owner, ReadFile, Stamp, Traffic, WriteFile};

/// The operating system's file system.
pub struct RealFs;

impl Fs for RealFs {
    fn absolute(&self, path: &Path) -> io::Result<PathBuf> {
        std::path::absolute(path)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        std::fs::create_dir(path)
    }

    fn dir_at(&self, path: &Path) -> Arc<dyn DirOps> {
        Arc::new(by_path::PathDir(path.into()))
    }

    /// Windows lets nobody rename or remove a directory in which a store has its lock open.
    fn hold_dir(&self, path: &Path) -> io::Result<Arc<dyn DirOps>> {
        #[cfg(unix)]
        return Ok(Arc::new(held::HeldDir::open(path)?));
        #[cfg(not(unix))]
        return std::fs::read_dir(path).map(|_| self.dir_at(path));
    }
}

/// The directory that holds `path`, also where `path` is a bare name.
pub fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Makes `dir` and its missing ancestors, so that they survive power loss. Says if `dir` is new.
pub fn create_dirs(fs: &dyn Fs, dir: &Path) -> Result<bool> {
    let above = parent(dir);
    let mut created = fs.create_dir(dir);
    if created.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) && above != dir
    {
        create_dirs(fs, above)?;
        created = fs.create_dir(dir);
    }
    let is_new = match created {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => false,
        created => created.during("create", dir).map(|()| true)?,
    };
    // Higher directories may be as new, but may also lie on file systems that cannot sync.
    above.ancestors().skip(1).for_each(|higher| drop(fs.dir_at(higher).sync()));
    // Also if it was there: whoever made it may not have synced its name.
    match fs.dir_at(above).sync() {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(is_new),
        synced => synced.during("sync", above).map(|()| is_new),
    }
}
