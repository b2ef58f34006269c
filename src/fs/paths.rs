//! Finding and making the directories above a file.

use std::io::ErrorKind;
use std::path::Path;

use super::traits::Fs;
use crate::base::error::{During, Error, Result};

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
    let lacks_parent = matches!(&created, Err(error) if error.kind() == ErrorKind::NotFound);
    if lacks_parent && above != dir {
        create_dirs(fs, above)?;
        created = fs.create_dir(dir);
    }

    let is_new = match created {
        Ok(()) => true,
        Err(error) if error.kind() == ErrorKind::AlreadyExists => false,
        Err(error) => return Err(Error::io("create", dir, error)),
    };

    // Also if it was there: whoever made it may not have synced its name.
    sync_with_ancestors(fs, above)?;
    Ok(is_new)
}

fn sync_with_ancestors(fs: &dyn Fs, dir: &Path) -> Result<()> {
    // Higher directories may be as new, but may also lie on file systems that cannot sync.
    for higher in dir.ancestors().skip(1) {
        let _ = fs.dir_at(higher).sync();
    }
    match fs.dir_at(dir).sync() {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        synced => synced.during("sync", dir),
    }
}
