//! Reads a log back, and tells a torn tail from damage.

use super::header::{
    BATCH_TAG, HEADER_BYTES, Header, KEYSPACE_TAG, LogId, SEQUENCE_TAG, SYNC_MARKER_TAG,
};
use super::window::{FileWindow, WINDOW_BYTES};
use crate::base::encoding::{CHECKSUM_BYTES, Decoder, salt_at, strip_checksum};
use crate::base::error::{Error, Malformed, Result};
use crate::base::sequence::Sequence;
use crate::fs::Dir;
use crate::storage::names::FileName;

/// A tag and the longest varint.
const MAX_PREFIX_BYTES: usize = 11;
/// How every sync marker starts: its tag and its body's length.
const SYNC_MARKER_PREFIX: [u8; 2] = [SYNC_MARKER_TAG, 8];

/// How reading a log ended.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// Every byte belongs to a good record, or to the zeros that end the file.
    Whole,
    /// What follows the last good record was never synced.
    Torn,
}

/// What a log holds, beside its sync markers.
pub enum Logged<'a> {
    /// Encoded writes, which have not been checked yet.
    Batch(&'a [u8]),
    /// The record of a keyspace that later batches use.
    Keyspace(&'a [u8]),
    /// The number of the next batch.
    Sequence(Sequence),
}

/// What the start of a record claims, before its checksum is checked.
struct Prefix {
    tag: u8,
    /// The bytes of the tag and of the length.
    bytes: usize,
    record_bytes: usize,
}

impl Prefix {
    /// `remaining` is how many bytes the file has from the start of `bytes` on.
    fn decode(bytes: &[u8], remaining: u64) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let tag = input.u8()?;
        let body_bytes = input.length()?;
        if ![BATCH_TAG, SYNC_MARKER_TAG, KEYSPACE_TAG, SEQUENCE_TAG].contains(&tag) {
            return Err(Malformed("a record is of no known kind"));
        }

        let prefix_bytes = bytes.len() - input.rest().len();
        let record_bytes = body_bytes.saturating_add(prefix_bytes + CHECKSUM_BYTES);
        if record_bytes as u64 > remaining {
            return Err(Malformed("a record runs past the end of the file"));
        }
        Ok(Self { tag, bytes: prefix_bytes, record_bytes })
    }
}

/// A record whose checksum is good.
struct Record<'a> {
    tag: u8,
    body: &'a [u8],
    end: u64,
}

impl<'a> Record<'a> {
    /// `None` for a sync marker.
    fn contents(&self) -> Result<Option<Logged<'a>>, Malformed> {
        Ok(match self.tag {
            BATCH_TAG => Some(Logged::Batch(self.body)),
            KEYSPACE_TAG => Some(Logged::Keyspace(self.body)),
            SEQUENCE_TAG => Some(Logged::Sequence(Sequence(Decoder::new(self.body).varint()?))),
            _ => None,
        })
    }
}

/// What was found in bytes that could be read: the thing sought, or what is wrong with them.
type Found<T> = Result<T, Malformed>;

pub struct LogReader {
    file: FileWindow,
    /// Where the zeros at the file's end began, when it was last measured. No record that starts
    /// later is read.
    written_bytes: u64,
    position: u64,
}

impl LogReader {
    pub fn open(dir: &Dir, number: u64) -> Result<Self> {
        let mut file = FileWindow::open(dir, &FileName::Log(number).text())?;
        let written_bytes = file.measure()?;
        Ok(Self { file, written_bytes, position: 0 })
    }

    /// Takes the log as far as it has been written now.
    pub fn measure(&mut self) -> Result<()> {
        self.written_bytes = self.file.measure()?;
        Ok(())
    }

    /// The file's size, when it was last measured.
    pub fn size(&self) -> u64 {
        self.file.size()
    }

    /// Where the good records read so far end.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn header(&mut self) -> Result<Header> {
        let bytes = self.file.read(0, HEADER_BYTES as usize)?.to_vec();
        Header::decode(&bytes, &self.file.path)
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

    /// Gives `take` what the log holds, in order. The first `sealed_bytes` are known to be synced.
    pub fn replay(
        &mut self,
        id: LogId,
        sealed_bytes: u64,
        mut take: impl FnMut(Logged<'_>) -> Result<(), Malformed>,
    ) -> Result<Ending> {
        if self.position == 0 {
            if let Some(flaw) = self.flaw_in_header(id)? {
                return if self.was_synced(id, sealed_bytes)? {
                    Err(flaw)
                } else {
                    Ok(Ending::Torn)
                };
            }
            self.position = HEADER_BYTES;
        }

        let salt = id.salt();
        while self.position < self.written_bytes.max(sealed_bytes) {
            let record = match self.record_at(self.position, salt)? {
                Ok(record) => record,
                Err(flaw) => return self.judge_bad_record(id, sealed_bytes, flaw),
            };
            let end = record.end;
            let taken = match record.contents() {
                Ok(Some(logged)) => take(logged),
                Ok(None) => Ok(()),
                Err(malformed) => Err(malformed),
            };
            taken.map_err(|malformed| self.damage(malformed.0))?;
            self.position = end;
        }
        Ok(Ending::Whole)
    }

    /// Moves past damage to the next good record, so that `replay` can go on, if there is one.
    pub fn skip_damage(&mut self, id: LogId) -> Result<bool> {
        let salt = id.salt();
        for offset in (self.position + 1).max(HEADER_BYTES)..self.written_bytes {
            let Ok(prefix) = self.prefix_at(offset)? else { continue };
            // Checking every place that looks like a long record would take quadratic time.
            let is_plausible = prefix.record_bytes <= WINDOW_BYTES || offset == HEADER_BYTES;
            if is_plausible && self.record_at(offset, salt)?.is_ok() {
                self.position = offset;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a sync marker further on covers the present position.
    pub fn has_sync_marker(&mut self, id: LogId) -> Result<bool> {
        let salt = id.salt();
        let position = self.position;
        for offset in position + 1..self.written_bytes {
            if self.file.read(offset, SYNC_MARKER_PREFIX.len())? == SYNC_MARKER_PREFIX
                && let Ok(marker) = self.record_at(offset, salt)?
                && let Ok(synced_bytes) = Decoder::new(marker.body).u64()
                && synced_bytes > position
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The error for what is at the present position.
    pub fn damage(&self, reason: &str) -> Error {
        Error::damaged(&self.file.path, self.position, reason)
    }

    /// What is wrong with the header, if it is something that a power cut can do.
    fn flaw_in_header(&mut self, expected: LogId) -> Result<Option<Error>> {
        let found = match self.header() {
            Ok(header) => header.id,
            Err(damage @ Error::Damaged { .. }) => return Ok(Some(damage)),
            Err(error) => return Err(error),
        };
        if found == expected {
            Ok(None)
        } else if self.may_be_remnant(found, expected)? {
            Ok(Some(self.damage("this is another log")))
        } else {
            Err(self.damage("this is another store's log"))
        }
    }

    /// A page that never reached the disk may show what a removed log left there: one of this
    /// store, or the empty first log of a creation that was interrupted and begun again.
    fn may_be_remnant(&mut self, found: LogId, expected: LogId) -> Result<bool> {
        if found.store == expected.store {
            return Ok(true);
        }
        Ok(found.number != expected.number && self.record_at(HEADER_BYTES, found.salt())?.is_err())
    }

    /// Decides whether the bad record at the present position is a torn tail or damage.
    fn judge_bad_record(
        &mut self,
        id: LogId,
        sealed_bytes: u64,
        flaw: Malformed,
    ) -> Result<Ending> {
        if !self.was_synced(id, sealed_bytes)? {
            return Ok(Ending::Torn);
        }

        // A writer may have written over these bytes since they were read.
        self.file.forget();
        match self.record_at(self.position, id.salt())? {
            Ok(_) => Ok(Ending::Torn),
            Err(_) => Err(self.damage(flaw.0)),
        }
    }

    /// Whether the bytes at the present position are known to have been synced.
    fn was_synced(&mut self, id: LogId, sealed_bytes: u64) -> Result<bool> {
        Ok(self.position < sealed_bytes || self.has_sync_marker(id)?)
    }

    fn prefix_at(&mut self, offset: u64) -> Result<Found<Prefix>> {
        let remaining = self.file.size().saturating_sub(offset);
        Ok(Prefix::decode(self.file.read(offset, MAX_PREFIX_BYTES)?, remaining))
    }

    fn record_at(&mut self, offset: u64, salt: u32) -> Result<Found<Record<'_>>> {
        let prefix = match self.prefix_at(offset)? {
            Ok(prefix) => prefix,
            Err(flaw) => return Ok(Err(flaw)),
        };
        let bytes = self.file.read(offset, prefix.record_bytes)?;
        let checked = match strip_checksum(bytes, salt_at(salt, offset)) {
            Ok(checked) => checked,
            Err(flaw) => return Ok(Err(flaw)),
        };
        let end = offset + prefix.record_bytes as u64;
        Ok(Ok(Record { tag: prefix.tag, body: &checked[prefix.bytes..], end }))
    }
}
