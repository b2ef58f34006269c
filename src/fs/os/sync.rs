//! Syncing with the strongest call that a file system offers.

use std::fs::File;
use std::io::{self, ErrorKind};

/// Syncs a file's bytes, and what is needed to read them.
pub fn sync_file(file: &File) -> io::Result<()> {
    or_weaker(file.sync_data(), || plain_sync(file))
}

/// Syncs an open directory. A file system that has no way to do so orders its names itself.
pub fn sync_directory(dir: &File) -> io::Result<()> {
    let synced = or_weaker(dir.sync_all(), || plain_sync(dir));
    or_weaker(synced, || Ok(()))
}

/// Falls back only from a sync that was refused as unknown. One that failed is never repeated.
fn or_weaker(outcome: io::Result<()>, weaker: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error) if is_unsupported(&error) => weaker(),
        outcome => outcome,
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    let codes = [libc::EINVAL, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY];
    // ERROR_INVALID_FUNCTION and ERROR_NOT_SUPPORTED.
    #[cfg(not(unix))]
    let codes = [1, 50];
    error.kind() == ErrorKind::Unsupported
        || error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// On macOS, the standard library's syncs also flush the drive, which a network share refuses.
fn plain_sync(file: &File) -> io::Result<()> {
    #[cfg(unix)]
    return Ok(rustix::io::retry_on_intr(|| rustix::fs::fsync(file))?);
    #[cfg(not(unix))]
    return file.sync_all();
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn the_strongest_sync_on_offer_is_used_and_a_failed_one_is_not_repeated() {
        let after = |code| or_weaker(Err(io::Error::from_raw_os_error(code)), || Ok(()));
        assert!(after(libc::EINVAL).is_ok());
        assert!(after(libc::ENOTSUP).is_ok());
        assert!(after(libc::EIO).is_err());
        assert!(after(libc::ENOSPC).is_err());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_directory_that_answers_a_sync_with_einval_is_no_failure() {
        let dir = File::open("/proc").unwrap();
        assert_eq!(dir.sync_all().unwrap_err().raw_os_error(), Some(libc::EINVAL));
        sync_directory(&dir).unwrap();
    }
}
