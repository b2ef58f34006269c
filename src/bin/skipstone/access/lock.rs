//! Asks whether a store has a writer.
//!
//! To try a lock is to hold it for a moment, and a writer that opens the store just then is
//! refused. So the system's list of locks is asked, and a lock is tried only if that cannot tell.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Result, ensure};

/// Fails if another process has the store open to write. Unlike opening it, this changes no file.
pub fn check_unlocked(dir: &Path) -> Result<()> {
    // A writer locks the directory too, which holds if the file is removed.
    let has_writer = is_locked(&dir.join("LOCK")) || is_locked(dir);
    ensure!(!has_writer, "{} is locked: it is already open for writing", dir.display());
    Ok(())
}

/// What the system's list of locks says of a file.
#[derive(PartialEq)]
#[cfg_attr(not(any(target_os = "linux", target_os = "android")), allow(dead_code))]
enum Listing {
    Locked,
    Unlocked,
    Unknown,
}

fn is_locked(path: &Path) -> bool {
    if !path.exists() {
        return false;
    }
    match look_up(path) {
        Listing::Locked => true,
        Listing::Unlocked => false,
        Listing::Unknown => refuses_lock(path),
    }
}

fn refuses_lock(path: &Path) -> bool {
    match File::open(path) {
        Ok(file) => matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)),
        Err(_) => false,
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
fn look_up(path: &Path) -> Listing {
    use std::os::unix::fs::MetadataExt;

    use rustix::fs::{major, minor};

    let Ok(metadata) = path.metadata() else {
        return Listing::Unknown;
    };
    let Ok(locks) = std::fs::read_to_string("/proc/locks") else {
        return Listing::Unknown;
    };
    let device = format!("{:02x}:{:02x}", major(metadata.dev()), minor(metadata.dev()));
    let inode_suffix = format!(":{}", metadata.ino());

    let mut listing = Listing::Unlocked;
    for line in locks.lines() {
        // As in `1: FLOCK  ADVISORY  WRITE 4242 fd:01:131077 0 EOF`.
        let words: Vec<&str> = line.split_whitespace().collect();
        let [_, "FLOCK", _, "WRITE", _, locked_file, ..] = words[..] else {
            continue;
        };
        let Some(listed_device) = locked_file.strip_suffix(&inode_suffix) else {
            continue;
        };
        if listed_device == device {
            return Listing::Locked;
        }
        // Btrfs and overlayfs list another device than the one that a file's metadata name.
        listing = Listing::Unknown;
    }
    listing
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn look_up(_: &Path) -> Listing {
    Listing::Unknown
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn asking_never_keeps_a_writer_out() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let lock_path = dir.path().join("LOCK");
        let lock = File::create(&lock_path)?;

        lock.lock()?;
        assert!(check_unlocked(dir.path()).is_err());
        let listing = look_up(&lock_path);
        lock.unlock()?;
        check_unlocked(dir.path())?;

        if listing == Listing::Unknown {
            // The harness hides what `eprintln!` writes in a test that passes.
            let reason = "skipped the race for the lock: /proc/locks cannot tell here";
            writeln!(std::io::stderr(), "{reason}")?;
            return Ok(());
        }
        std::thread::scope(|scope| {
            let asker = scope.spawn(|| {
                for _ in 0..100 {
                    // Either answer is right, since the lock comes and goes.
                    let _ = check_unlocked(dir.path());
                }
            });
            while !asker.is_finished() {
                lock.try_lock()?;
                lock.unlock()?;
            }
            Ok(())
        })
    }
}
