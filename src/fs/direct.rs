//! Reads that bypass the Linux page cache.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::fs::OFlags;
use rustix::io::Errno;

use super::traits::ReadFile;

/// `O_DIRECT` wants address, offset and length aligned to the device's sector. This suits all.
const ALIGNMENT: usize = 4096;
/// The most that one call reads, which bounds each thread's buffer.
const MAX_READ_BYTES: usize = 1 << 20;
const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// With what a read's offset and length must be a multiple of.
#[derive(Clone)]
pub struct DirectFile(Arc<File>, usize);

impl DirectFile {
    pub fn open(with_flags: impl FnOnce(OFlags) -> Result<File, Errno>) -> io::Result<Self> {
        let unsupported = || {
            let reason = "its file system does not support direct reads (O_DIRECT)";
            io::Error::new(io::ErrorKind::Unsupported, reason)
        };
        let file = match with_flags(OFlags::RDONLY | OFlags::DIRECT) {
            Err(Errno::INVAL) => return Err(unsupported()),
            opened => opened?,
        };
        // Recent kernels accept the flag on tmpfs, where there is no device to read from.
        if rustix::fs::fstatfs(&file)?.f_type == TMPFS_MAGIC {
            return Err(unsupported());
        }
        let sector = sector_bytes(&file).unwrap_or(ALIGNMENT);
        Ok(Self(Arc::new(file), sector))
    }

    fn read_through(&self, spare: &mut Vec<u8>, out: &mut [u8], offset: u64) -> io::Result<()> {
        // A read takes a page's worth at least, but what straddles two pages does not take both.
        let straddles = (offset % ALIGNMENT as u64) as usize + out.len() > ALIGNMENT;
        let skip = (offset % if straddles { self.1 } else { ALIGNMENT } as u64) as usize;
        let wanted = skip + out.len();
        let span = wanted.next_multiple_of(self.1).max(ALIGNMENT);
        spare.resize(spare.len().max(span + ALIGNMENT), 0);
        let lead = spare.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        let aligned = &mut spare[lead..lead + span];
        let mut filled = 0;
        while filled < wanted {
            let from = offset - skip as u64 + filled as u64;
            match FileExt::read_at(&*self.0, &mut aligned[filled..], from) {
                Ok(read) if read > 0 && (read % self.1 == 0 || filled + read >= wanted) => {
                    filled += read;
                }
                Ok(_) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        out.copy_from_slice(&aligned[skip..wanted]);
        Ok(())
    }
}

/// Linux tells from 6.1 on.
fn sector_bytes(file: impl std::os::fd::AsFd) -> Option<usize> {
    use rustix::fs::{AtFlags, StatxFlags, statx};
    let stat = statx(file, c"", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok()?;
    let sector = stat.stx_dio_offset_align.max(stat.stx_dio_mem_align) as usize;
    (stat.stx_mask & StatxFlags::DIOALIGN.bits() != 0
        && sector > 0
        && ALIGNMENT.is_multiple_of(sector))
    .then_some(sector)
}

impl ReadFile for DirectFile {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn descriptor(&self) -> Option<u64> {
        self.0.descriptor()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut spare = BUFFER.try_with(RefCell::take).unwrap_or_default();
        for (part, from) in
            buffer.chunks_mut(MAX_READ_BYTES).zip((offset..).step_by(MAX_READ_BYTES))
        {
            self.read_through(&mut spare, part, from)?;
        }
        let _ = BUFFER.try_with(|kept| kept.replace(spare));
        Ok(())
    }

    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    fn start_read(&self, extent: std::ops::Range<u64>) -> Option<super::traits::StartedRead> {
        let len =
            Some((extent.end - extent.start) as usize).filter(|&len| len <= MAX_READ_BYTES)?;
        let (sector, skip) = (self.1, (extent.start % self.1 as u64) as usize);
        let span = (skip + len).next_multiple_of(sector);
        let buffer = vec![0; span + sector];
        let lead = buffer.as_ptr().addr().wrapping_neg() % sector;
        let offset = extent.start - skip as u64;
        let mut queued = super::ring::Queued::start(&self.0, buffer, lead..lead + span, offset)?;
        let file = self.clone();
        Some(Box::new(move || match queued.wait() {
            Some((mut buffer, read)) if read >= skip + len => {
                buffer.truncate(lead + skip + len);
                buffer.drain(..lead + skip);
                Ok(buffer)
            }
            // A plain read gets the bytes after all, or the error that says why not.
            _ => {
                let mut buffer = vec![0; len];
                file.read_at(&mut buffer, extent.start).map(|()| buffer)
            }
        }))
    }
}
