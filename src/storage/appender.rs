//! Writes a new file from its start to its end, in large pieces.

use crate::base::error::Result;
use crate::fs::Output;

/// Writes of this size, at multiples of it, let the kernel cache the file in large pieces, which
/// makes every later read of it cheaper.
const WRITE_BYTES: usize = 256 << 10;
/// The file is sent to the disk in pieces of this size, so that its final sync is short.
const WRITEBACK_BYTES: u64 = 1 << 20;

/// A buffered writer for a new table or value file.
pub struct FileAppender {
    file: Output,
    /// Bytes that are not in the file yet. Between calls, there are fewer than `WRITE_BYTES`.
    buffer: Vec<u8>,
    written_bytes: u64,
}

impl FileAppender {
    pub fn new(file: Output) -> Self {
        Self { file, buffer: Vec::with_capacity(WRITE_BYTES), written_bytes: 0 }
    }

    /// The bytes appended so far, which is the offset of the next.
    #[inline]
    pub fn bytes(&self) -> u64 {
        self.written_bytes + self.buffer.len() as u64
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        while let Some((part, rest)) = bytes.split_at_checked(WRITE_BYTES - self.buffer.len()) {
            self.buffer.extend_from_slice(part);
            self.write_full_buffer()?;
            bytes = rest;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes the rest and syncs the file. Returns its size.
    pub fn finish(self) -> Result<u64> {
        self.file.write_at(&self.buffer, self.written_bytes)?;
        self.file.sync()?;
        Ok(self.bytes())
    }

    fn write_full_buffer(&mut self) -> Result<()> {
        self.file.write_at(&self.buffer, self.written_bytes)?;
        self.buffer.clear();
        self.written_bytes += WRITE_BYTES as u64;

        if self.written_bytes.is_multiple_of(WRITEBACK_BYTES) {
            self.file.start_writeback();
        }
        Ok(())
    }
}
