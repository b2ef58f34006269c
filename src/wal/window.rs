//! Reads a log's file through a buffer, while a writer may be adding to it or cutting it short.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use crate::base::error::{During, Result};
use crate::fs::{Dir, ReadFile};

pub const WINDOW_BYTES: usize = 256 << 10;

pub struct FileWindow {
    pub path: PathBuf,
    file: Box<dyn ReadFile>,
    /// The file's size when it was last measured. Nothing beyond it is read.
    size: u64,
    /// The file's bytes from `start` on.
    buffer: Vec<u8>,
    start: u64,
}

impl FileWindow {
    /// The file counts as empty until it is measured.
    pub fn open(dir: &Dir, name: &str) -> Result<Self> {
        let file = dir.open(name, false)?;
        Ok(Self { path: dir.path_of(name), file, size: 0, buffer: Vec::new(), start: 0 })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Takes the file as far as it has been written now. Returns where the zeros at its end begin.
    pub fn measure(&mut self) -> Result<u64> {
        self.size = self.file.size().during("read", &self.path)?;
        let mut end = self.size;
        while end > 0 {
            let start = end.saturating_sub(WINDOW_BYTES as u64);
            let bytes = self.read(start, (end - start) as usize)?;
            if let Some(last) = bytes.iter().rposition(|&byte| byte != 0) {
                end = start + last as u64 + 1;
                break;
            }
            end = start;
        }

        // The writer may be filling those zeros.
        self.forget();
        Ok(end)
    }

    /// Has the next read go to the file.
    pub fn forget(&mut self) {
        self.buffer.clear();
    }

    /// The `length` bytes at `offset`, or as many as the file has.
    #[inline]
    pub fn read(&mut self, offset: u64, length: usize) -> Result<&[u8]> {
        let remaining = self.size.saturating_sub(offset);
        let length = remaining.min(length as u64) as usize;

        let buffer_end = self.start + self.buffer.len() as u64;
        if offset < self.start || offset + length as u64 > buffer_end {
            let buffer_bytes = remaining.min(length.max(WINDOW_BYTES) as u64) as usize;
            if let Err(error) = self.fill(offset, buffer_bytes) {
                self.forget();
                return Err(error).during("read", &self.path);
            }
        }

        let start = (offset - self.start) as usize;
        Ok(&self.buffer[start..start + length])
    }

    fn fill(&mut self, offset: u64, length: usize) -> io::Result<()> {
        self.buffer.resize(length, 0);
        self.start = offset;
        match self.file.read_at(&mut self.buffer, offset) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {}
            read => return read,
        }

        // A writer has cut off what was no record. It reads as zeros.
        let left = self.file.size()?.saturating_sub(offset).min(length as u64) as usize;
        self.buffer.fill(0);
        self.file.read_at(&mut self.buffer[..left], offset)
    }
}
