//! Asks whether a store has a writer.
//!
//! To try a lock is to hold it for a moment, and a writer that opens the store just then is
//! refused. So the system's list of locks is asked, and a lock is tried only where that cannot tell.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Result, ensure};

/// Fails if another process has the store open for writing. Unlike opening it, this changes no file.
pub fn check_unlocked(dir: &Path) -> Result<()> {
    // A writer locks the directory too, which holds if the file is removed.
    let is_locked = is_held(&dir.join("LOCK")) || is_held(dir);
    ensure!(!is_locked, "{} is locked: it is already open for writing", dir.display());
    Ok(())
}

fn is_held(path: &Path) -> bool {
    let refuses = |file: File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    path.exists() && is_listed(path).unwrap_or_else(|| File::open(path).is_ok_and(refuses))
}

/// `None` if the list cannot tell.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn is_listed(path: &Path) -> Option<bool> {
    use std::os::unix::fs::MetadataExt;

    use rustix::fs::{major, minor};

    let (file, list) = (path.metadata().ok()?, std::fs::read_to_string("/proc/locks").ok()?);
    let device = format!("{:02x}:{:02x}", major(file.dev()), minor(file.dev()));
    let inode = format!(":{}", file.ino());
    let device_of = |line| match Vec::from_iter(str::split_whitespace(line))[..] {
        [_, "FLOCK", _, "WRITE", _, place, ..] => place.strip_suffix(&inode),
        _ => None,
    };
    let devices = Vec::from_iter(list.lines().filter_map(device_of));
    // Btrfs and overlayfs list another device than the one that a file's metadata name.
    let is_here = devices.contains(&&*device);
    (is_here || devices.is_empty()).then_some(is_here)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn is_listed(_: &Path) -> Option<bool> {
    None
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn asking_never_keeps_a_writer_out() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let lock = File::create(dir.path().join("LOCK"))?;
        lock.lock()?;
        assert!(check_unlocked(dir.path()).is_err());
        let has_list = is_listed(&dir.path().join("LOCK")).is_some();
        lock.unlock()?;
        check_unlocked(dir.path())?;
        std::thread::scope(|scope| {
            let asker = scope.spawn(|| (0..100).for_each(|_| drop(check_unlocked(dir.path()))));
            while has_list && !asker.is_finished() {
                lock.try_lock()?;
                lock.unlock()?;
            }
            Ok(())
        })
    }
}
