//! A file that is open with `O_DIRECT`.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::fs::OFlags;
use rustix::io::Errno;

use super::alignment::{AlignedRead, alignment_of};
use super::buffer::DirectBuffer;
use crate::fs::traits::ReadFile;

/// The most that one call reads, which bounds each thread's buffer.
const MAX_READ_BYTES: usize = 1 << 20;

thread_local! {
    /// The buffer of this thread's last blocking read.
    static SPARE_BUFFER: Cell<Option<DirectBuffer>> = const { Cell::new(None) };
}

/// A file whose every read goes to the device.
#[derive(Clone)]
pub struct DirectFile {
    file: Arc<File>,
    alignment: usize,
}

impl DirectFile {
    /// Fails with `Unsupported` where reads would not bypass the page cache.
    pub fn open(open_with_flags: impl FnOnce(OFlags) -> Result<File, Errno>) -> io::Result<Self> {
        let file = match open_with_flags(OFlags::RDONLY | OFlags::DIRECT) {
            Err(Errno::INVAL) => return Err(unsupported()),
            opened => opened?,
        };
        let alignment = alignment_of(&file)?.ok_or_else(unsupported)?;
        Ok(Self { file: Arc::new(file), alignment })
    }

    /// Fills `out`, which is at most `MAX_READ_BYTES` long.
    fn read_part(&self, out: &mut [u8], offset: u64) -> io::Result<()> {
        let read = AlignedRead::at_least_a_page(offset, out.len(), self.alignment);
        // A thread that is ending may have lost its spare buffer already.
        let spare = SPARE_BUFFER.try_with(Cell::take).unwrap_or_default();
        let mut buffer = DirectBuffer::reuse_or_map(spare, &read)?;

        let target = buffer.target_of(&read);
        self.fill(target, &read)?;
        out.copy_from_slice(&target[read.wanted]);

        let _ = SPARE_BUFFER.try_with(|spare| spare.set(Some(buffer)));
        Ok(())
    }

    /// Reads into `target` until the wanted bytes are there. The file may end after them.
    fn fill(&self, target: &mut [u8], read: &AlignedRead) -> io::Result<()> {
        let mut filled = 0;
        while filled < read.wanted.end {
            let offset = read.offset + filled as u64;
            let bytes = match FileExt::read_at(&*self.file, &mut target[filled..], offset) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            };
            filled += bytes;

            let is_at_end = bytes == 0 || !bytes.is_multiple_of(self.alignment);
            if is_at_end && filled < read.wanted.end {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(())
    }
}

fn unsupported() -> io::Error {
    let reason = "its file system does not support direct reads (O_DIRECT)";
    io::Error::new(ErrorKind::Unsupported, reason)
}

impl ReadFile for DirectFile {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn descriptor(&self) -> Option<u64> {
        self.file.descriptor()
    }

    fn read_at(&self, buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        for part in buffer.chunks_mut(MAX_READ_BYTES) {
            self.read_part(part, offset)?;
            offset += part.len() as u64;
        }
        Ok(())
    }

    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    fn start_read(&self, extent: std::ops::Range<u64>) -> Option<crate::fs::traits::StartedRead> {
        let bytes = (extent.end - extent.start) as usize;
        if bytes > MAX_READ_BYTES {
            return None;
        }
        let read = AlignedRead::smallest(extent.start, bytes, self.alignment);
        let mut queued = super::ring::QueuedRead::start(&self.file, read)?;

        let file = self.clone();
        Some(Box::new(move || {
            if let Some(content) = queued.wait() {
                return Ok(content);
            }
            // A blocking read gets the bytes after all, or the error that says why not.
            let mut content = vec![0; bytes];
            file.read_at(&mut content, extent.start)?;
            Ok(content)
        }))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    /// The file is an ordinary one, so this runs on any file system.
    #[test]
    fn reads_give_the_right_bytes_at_any_alignment_and_fail_past_the_end() {
        let content: Vec<u8> = (0..400_001u32).flat_map(u32::to_le_bytes).collect();
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&content).unwrap();
        let file = Arc::new(file);

        let end = content.len();
        for alignment in [512, 4096, 65_536] {
            let direct = DirectFile { file: file.clone(), alignment };
            for range in [0..1, 4000..4200, 70_000..70_100, 3..end, end - 5..end] {
                let mut found = vec![0; range.len()];
                direct.read_at(&mut found, range.start as u64).unwrap();
                assert!(found == content[range.clone()], "{range:?} at {alignment}");

                if let Some(finish) = direct.start_read(range.start as u64..range.end as u64) {
                    assert!(finish().unwrap() == found, "{range:?} at {alignment}");
                }
            }

            let error = direct.read_at(&mut [0; 6], end as u64 - 5).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
        }
    }
}
