//! Writes a new file from its start to its end, in large pieces.

use crate::base::error::Result;
use crate::fs::Output;

/// Writes of this size, at multiples of it, let the kernel cache the file in large pieces, which
/// makes every later read of it cheaper.
const WRITE_BYTES: usize = 256 << 10;
/// The disk gets so much at a time while the rest is made, and not all of it at the final sync.
const WRITEBACK_BYTES: u64 = 1 << 20;

pub struct FileAppender {
    file: Output,
    /// Bytes that follow the `written` ones.
    pending: Vec<u8>,
    written: u64,
}

impl FileAppender {
    pub fn new(file: Output) -> Self {
        Self { file, pending: Vec::with_capacity(WRITE_BYTES), written: 0 }
    }

    #[inline]
    pub fn bytes(&self) -> u64 {
        self.written + self.pending.len() as u64
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        while let Some((part, rest)) = bytes.split_at_checked(WRITE_BYTES - self.pending.len()) {
            self.pending.extend_from_slice(part);
            self.file.write_at(&self.pending, self.written)?;
            self.pending.clear();
            (self.written, bytes) = (self.written + WRITE_BYTES as u64, rest);
            if self.written.is_multiple_of(WRITEBACK_BYTES) {
                self.file.start_writeback();
            }
        }
        self.pending.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes the rest and syncs it. Returns the file's size.
    pub fn finish(self) -> Result<u64> {
        self.file.write_at(&self.pending, self.written)?;
        self.file.sync().map(|()| self.bytes())
    }
}
