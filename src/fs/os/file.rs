//! The operating system's files.

use std::fs::File;
use std::io;
#[cfg(windows)]
use std::io::ErrorKind;

use super::sync::sync_file;
use crate::fs::traits::{ReadFile, WriteFile};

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
        sync_file(self)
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

/// Calls `transfer` with the bytes done so far, until `len` are. Fails with `stuck` if it does none.
#[cfg(windows)]
fn repeat(
    len: usize,
    stuck: ErrorKind,
    mut transfer: impl FnMut(usize) -> io::Result<usize>,
) -> io::Result<()> {
    let mut done = 0;
    while done < len {
        match transfer(done)? {
            0 => return Err(stuck.into()),
            bytes => done += bytes,
        }
    }
    Ok(())
}
