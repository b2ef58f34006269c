//! The operating system's files.

use std::fs::File;
use std::io::{self, ErrorKind};

use super::traits::{ReadFile, WriteFile};

impl WriteFile for File {
    #[cfg(unix)]
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        std::os::unix::fs::FileExt::write_all_at(self, bytes, offset)
    }

    #[cfg(windows)]
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        use std::os::windows::fs::FileExt;
        let write = |done: usize| self.seek_write(&bytes[done..], offset + done as u64);
        repeat(bytes.len(), ErrorKind::WriteZero, write)
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.set_len(bytes)
    }

    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    fn start_writeback(&self) {
        use std::os::fd::AsRawFd;
        // SAFETY: the call touches no memory, and the descriptor is open.
        unsafe { libc::sync_file_range(self.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
    }

    fn sync(&self) -> io::Result<()> {
        or_weaker(self.sync_data(), || plain_sync(self))
    }
}

impl ReadFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    #[cfg(unix)]
    fn descriptor(&self) -> Option<u64> {
        std::os::fd::AsRawFd::as_raw_fd(self).try_into().ok()
    }

    #[cfg(unix)]
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }

    #[cfg(windows)]
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        use std::os::windows::fs::FileExt;
        repeat(buffer.len(), ErrorKind::UnexpectedEof, |done| {
            self.seek_read(&mut buffer[done..], offset + done as u64)
        })
    }
}

/// Calls `transfer` with the bytes done so far, until `len` are.
#[cfg(windows)]
fn repeat(
    len: usize,
    stuck: ErrorKind,
    mut transfer: impl FnMut(usize) -> io::Result<usize>,
) -> io::Result<()> {
    let mut done = 0;
    while done < len {
        done += Some(transfer(done)?).filter(|&bytes| bytes > 0).ok_or(stuck)?;
    }
    Ok(())
}

/// Syncs an open directory. A file system that has no way to do so orders its names itself.
pub fn sync_directory(dir: &File) -> io::Result<()> {
    or_weaker(or_weaker(dir.sync_all(), || plain_sync(dir)), || Ok(()))
}

/// Falls back only from a sync that was refused as unknown. One that failed is never repeated.
fn or_weaker(outcome: io::Result<()>, weaker: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error) if is_not_on_offer(&error) => weaker(),
        outcome => outcome,
    }
}

fn is_not_on_offer(error: &io::Error) -> bool {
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
        assert!(after(libc::EINVAL).is_ok() && after(libc::ENOTSUP).is_ok());
        assert!(after(libc::EIO).is_err() && after(libc::ENOSPC).is_err());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_directory_that_answers_a_sync_with_einval_is_no_failure() {
        let dir = File::open("/proc").unwrap();
        assert_eq!(dir.sync_all().unwrap_err().raw_os_error(), Some(libc::EINVAL));
        sync_directory(&dir).unwrap();
    }
}
