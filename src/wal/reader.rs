//! Reads a log back, and tells a torn tail from damage.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::PathBuf;

use super::header::{BATCH_TAG, HEADER_BYTES, Header, KEYSPACE_TAG, LogId, MARK_TAG};
use crate::base::encoding::{CHECKSUM_BYTES, Decoder, salt_at, strip_checksum};
use crate::base::error::{During, Error, Malformed, Result};
use crate::fs::{Dir, ReadFile};
use crate::storage::names::FileName;

const WINDOW_BYTES: usize = 256 << 10;
/// A tag and the longest varint.
const MAX_PREFIX_BYTES: usize = 11;
/// How every mark starts: its tag and its body's length.
const MARK_PREFIX: [u8; 2] = [MARK_TAG, 8];

/// How reading a log ended.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// Every byte belongs to a good record, or to the zeros that end the file.
    Whole,
    /// What follows the last good record was never synced.
    Torn,
}

/// What a log holds, beside its marks.
pub enum Logged<'a> {
    Batch(&'a [u8]),
    /// The record of a keyspace that later batches use.
    Keyspace(&'a [u8]),
}

struct Record {
    tag: u8,
    /// Within the window.
    body: Range<usize>,
    end: u64,
}

pub struct LogReader {
    path: PathBuf,
    file: Box<dyn ReadFile>,
    /// Its size when opened. A writer may be adding to it.
    size: u64,
    /// Where the zeros at its end then began. No record that starts later is read.
    written: u64,
    position: u64,
    window: Vec<u8>,
    window_start: u64,
}

impl LogReader {
    pub fn open(dir: &Dir, number: u64) -> Result<Self> {
        let name = FileName::Log(number).text();
        let (file, path) = (dir.open(&name, false)?, dir.path_of(name));
        let mut this = Self {
            path,
            file,
            size: 0,
            written: 0,
            position: 0,
            window: Vec::new(),
            window_start: 0,
        };
        this.measure().map(|()| this)
    }

    /// Takes the log as far as it has been written now.
    pub fn measure(&mut self) -> Result<()> {
        self.size = self.file.size().during("read", &self.path)?;
        self.written = self.size;
        while self.written > 0 {
            let start = self.written.saturating_sub(WINDOW_BYTES as u64);
            let bytes = self.load(start, (self.written - start) as usize)?;
            let last = self.window[bytes].iter().rposition(|&byte| byte != 0);
            self.written = start + last.map_or(0, |at| at as u64 + 1);
            if last.is_some() {
                break;
            }
        }
        // The writer may be filling those zeros.
        self.window.clear();
        Ok(())
    }

    /// The file's size, when it was last measured.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Where the good records read so far end.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn header(&mut self) -> Result<Header> {
        let bytes = self.load(0, HEADER_BYTES as usize)?;
        Header::decode(&self.window[bytes], &self.path)
    }

    /// Whether this log's writes follow on from the first `previous_bytes` of the log before.
    pub fn follows_on(&mut self, previous_bytes: u64) -> Result<bool> {
        match self.header() {
            Ok(header) => Ok(header.previous_bytes <= previous_bytes),
            // `replay` will yield nothing, and say whether that is damage.
            Err(Error::Damaged { .. }) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Gives `apply` each batch and keyspace, in order. The first `sealed_bytes` are known to have been synced.
    pub fn replay(
        &mut self,
        id: LogId,
        sealed_bytes: u64,
        mut apply: impl FnMut(Logged<'_>) -> Result<(), Malformed>,
    ) -> Result<Ending> {
        if self.position == 0 {
            match self.header() {
                Ok(header) if header.id == id => self.position = HEADER_BYTES,
                Ok(header) if self.may_be_remnant(header.id, id)? => {
                    return self.judge(id, sealed_bytes, self.damage("this is another log"));
                }
                Ok(_) => return Err(self.damage("this is another store's log")),
                Err(damage @ Error::Damaged { .. }) => return self.judge(id, sealed_bytes, damage),
                Err(error) => return Err(error),
            }
        }
        let salt = id.salt();
        while self.position < self.written.max(sealed_bytes) {
            let record = match self.record_at(self.position, salt)? {
                Ok(record) => record,
                Err(Malformed(reason)) => match self.judge(id, sealed_bytes, self.damage(reason)) {
                    // A writer may have written over these bytes since they were read.
                    Err(damage @ Error::Damaged { .. }) => {
                        self.window.clear();
                        return self
                            .record_at(self.position, salt)?
                            .map(|_| Ending::Torn)
                            .or(Err(damage));
                    }
                    ending => return ending,
                },
            };
            let applied = match record.tag {
                BATCH_TAG => apply(Logged::Batch(&self.window[record.body])),
                KEYSPACE_TAG => apply(Logged::Keyspace(&self.window[record.body])),
                _ => Ok(()),
            };
            applied.map_err(|malformed| self.damage(malformed.0))?;
            self.position = record.end;
        }
        Ok(Ending::Whole)
    }

    /// A page that never reached the disk may show what a removed log left there: one of this
    /// store, or the empty first log of a creation that was interrupted and begun again.
    fn may_be_remnant(&mut self, found: LogId, expected: LogId) -> Result<bool> {
        Ok(found.store == expected.store
            || found.number != expected.number
                && self.record_at(HEADER_BYTES, found.salt())?.is_err())
    }

    /// Moves past damage to the next good record, so that `replay` can go on, if there is one.
    pub fn skip_damage(&mut self, id: LogId) -> Result<bool> {
        let salt = id.salt();
        for offset in (self.position + 1).max(HEADER_BYTES)..self.written {
            // Checking every place that looks like a long record would take quadratic time.
            let is_plausible = self
                .extent_at(offset)?
                .is_ok_and(|(_, _, bytes)| bytes <= WINDOW_BYTES || offset == HEADER_BYTES);
            if is_plausible && self.record_at(offset, salt)?.is_ok() {
                self.position = offset;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Decides what the bad bytes at the present position are.
    fn judge(&mut self, id: LogId, sealed_bytes: u64, damage: Error) -> Result<Ending> {
        if self.position < sealed_bytes || self.has_mark(id)? {
            Err(damage)
        } else {
            Ok(Ending::Torn)
        }
    }

    /// Whether a mark further on vouches for the present position.
    pub fn has_mark(&mut self, id: LogId) -> Result<bool> {
        let salt = id.salt();
        for offset in self.position + 1..self.written {
            let prefix = self.load(offset, MARK_PREFIX.len())?;
            if self.window[prefix] == MARK_PREFIX
                && let Ok(mark) = self.record_at(offset, salt)?
                && Decoder::new(&self.window[mark.body]).u64().is_ok_and(|end| end > self.position)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The tag, prefix length and whole length that the record at `offset` claims.
    fn extent_at(&mut self, offset: u64) -> Result<Result<(u8, usize, usize), Malformed>> {
        let loaded = self.load(offset, MAX_PREFIX_BYTES)?;
        let mut input = Decoder::new(&self.window[loaded.clone()]);
        let mut extent = || {
            let (tag, body_bytes) = (input.u8()?, input.length()?);
            let prefix_bytes = loaded.len() - input.rest().len();
            let bytes = body_bytes.saturating_add(prefix_bytes + CHECKSUM_BYTES);
            if ![BATCH_TAG, MARK_TAG, KEYSPACE_TAG].contains(&tag) {
                Err(Malformed("a record is of no known kind"))
            } else if bytes as u64 > self.size - offset {
                Err(Malformed("a record runs past the end of the file"))
            } else {
                Ok((tag, prefix_bytes, bytes))
            }
        };
        Ok(extent())
    }

    /// The outer error is a failure to read; the inner one is what is wrong with the bytes.
    fn record_at(&mut self, offset: u64, salt: u32) -> Result<Result<Record, Malformed>> {
        let (tag, prefix_bytes, bytes) = match self.extent_at(offset)? {
            Ok(extent) => extent,
            Err(malformed) => return Ok(Err(malformed)),
        };
        let loaded = self.load(offset, bytes)?;
        let body = loaded.start + prefix_bytes..loaded.end - CHECKSUM_BYTES;
        let checked = strip_checksum(&self.window[loaded], salt_at(salt, offset));
        Ok(checked.map(|_| Record { tag, body, end: offset + bytes as u64 }))
    }

    /// Brings `len` bytes into the window, or as many as the file has, and says where they are.
    #[inline]
    fn load(&mut self, offset: u64, len: usize) -> Result<Range<usize>> {
        let remaining = self.size.saturating_sub(offset);
        let len = remaining.min(len as u64) as usize;
        let window_end = self.window_start + self.window.len() as u64;
        if offset < self.window_start || offset + len as u64 > window_end {
            self.window.resize(remaining.min(len.max(WINDOW_BYTES) as u64) as usize, 0);
            self.window_start = offset;
            match self.file.read_at(&mut self.window, offset) {
                // A writer has cut off what was no record.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    let left = self.file.size().during("read", &self.path)?.saturating_sub(offset);
                    let left = left.min(self.window.len() as u64) as usize;
                    self.window.fill(0);
                    self.file.read_at(&mut self.window[..left], offset)
                }
                read => read,
            }
            .during("read", &self.path)
            .inspect_err(|_| self.window.clear())?;
        }
        let start = (offset - self.window_start) as usize;
        Ok(start..start + len)
    }

    /// The error for what is at the present position.
    pub fn damage(&self, reason: &str) -> Error {
        Error::damaged(&self.path, self.position, reason)
    }
}
