//! Finding and making the operating system's directories.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::path_dir::PathDir;
use crate::fs::traits::{DirOps, Fs};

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
        Arc::new(PathDir { path: path.into() })
    }

    #[cfg(unix)]
    fn hold_dir(&self, path: &Path) -> io::Result<Arc<dyn DirOps>> {
        Ok(Arc::new(super::held_dir::HeldDir::open(path)?))
    }

    /// Windows lets nobody rename or remove a directory in which a store has its lock open, so the
    /// path will do.
    #[cfg(not(unix))]
    fn hold_dir(&self, path: &Path) -> io::Result<Arc<dyn DirOps>> {
        std::fs::read_dir(path)?;
        Ok(self.dir_at(path))
    }
}
