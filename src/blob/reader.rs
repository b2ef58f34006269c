//! Reads large values.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::format::{PIECE_BYTES, SIGNATURE, decode_record};
use super::pointer::ValuePointer;
use super::usage::ValueFileUse;
use crate::base::encoding::{CHECKSUM_BYTES, Signature, checksum, salt_at, strip_checksum};
use crate::base::error::{During, Error, Result};
use crate::storage::names::FileName;
use crate::storage::{CacheKey, CachePriority, KeyspaceStorage, RandomAccessFile, ReadPurpose};

/// A value file to read from.
///
/// It is opened by the first read, so that a missing file fails only the keys that need it.
pub struct ValueFile {
    pub number: u64,
    pub salt: u32,
    pub file: RandomAccessFile,
}

/// A value that `start_get` has asked for.
enum PendingValue<F> {
    Cached(Bytes),
    /// The function waits for the record.
    Reading(F),
}

impl ValueFile {
    /// The file that an entry of a table's list names.
    pub fn new(storage: &Arc<KeyspaceStorage>, used: &ValueFileUse) -> Self {
        Self::with_file(storage, used, None)
    }

    /// Like `new`, with the outcome of opening the file beforehand, if that was tried.
    pub fn with_file(
        storage: &Arc<KeyspaceStorage>,
        used: &ValueFileUse,
        opened: Option<Result<RandomAccessFile>>,
    ) -> Self {
        let is_missing = matches!(opened, Some(Err(Error::Damaged { .. })));
        let mut file = match opened {
            Some(Ok(file)) => file.counted_in(storage),
            _ => RandomAccessFile::unopened(storage, FileName::Values(used.number).text(), 0),
        };

        // The size that counts is the one that the table states. A file of another is damaged.
        file.size = used.file_bytes;
        file.is_missing = is_missing;
        Self { number: used.number, salt: used.salt, file }
    }

    /// The value, from the cache or with one read. Only a lookup adds it to the cache.
    pub fn get(&self, pointer: ValuePointer, priority: CachePriority) -> Result<Bytes> {
        if let Some(value) = self.cached(pointer, priority) {
            return Ok(value);
        }
        let value = self.read(pointer, ReadPurpose::User)?;
        self.note_read(pointer, &value, priority);
        Ok(value)
    }

    /// Starts a lookup's `get`, so that many can be under way at once. Returns a function that
    /// waits for the value.
    pub fn start_get(
        &self,
        pointer: ValuePointer,
    ) -> Result<impl FnOnce() -> Result<Bytes> + use<'_>> {
        let extent = self.extent_of(pointer)?;
        let pending = match self.cached(pointer, CachePriority::Lookup) {
            Some(value) => PendingValue::Cached(value),
            None => PendingValue::Reading(self.file.start_read(extent)),
        };

        Ok(move || match pending {
            PendingValue::Cached(value) => Ok(value),
            PendingValue::Reading(wait) => {
                let value = self.decode(pointer, wait()?)?;
                self.note_read(pointer, &value, CachePriority::Lookup);
                Ok(value)
            }
        })
    }

    /// The value, from the disk, whatever the cache holds.
    pub fn read(&self, pointer: ValuePointer, purpose: ReadPurpose) -> Result<Bytes> {
        let record = self.file.read(self.extent_of(pointer)?, purpose)?;
        self.decode(pointer, record)
    }

    /// Hands `take` a record piece by piece, all but its checksum, which is checked at the end.
    /// The outer error is `take`'s, and the inner one is this file's.
    pub fn stream(
        &self,
        pointer: ValuePointer,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Result<()>> {
        let mut unread = match self.extent_of(pointer) {
            Ok(extent) => extent,
            Err(error) => return Ok(Err(error)),
        };
        let mut running_checksum = salt_at(self.salt, pointer.offset);

        while !unread.is_empty() {
            match self.read_piece(pointer, &mut unread, &mut running_checksum) {
                Ok(piece) => take(&piece)?,
                Err(error) => return Ok(Err(error)),
            }
        }
        Ok(Ok(()))
    }

    /// Checks what no record covers: that the file is there, its size, and its signature.
    pub fn check_frame(&self) -> Result<()> {
        let path = &self.file.path;
        let found_bytes = self.file.reopen()?.size().during("read", path)?;
        if found_bytes != self.file.size {
            return Err(Error::wrong_size(path, found_bytes, self.file.size));
        }

        let signature = self.file.read(0..Signature::BYTES as u64, ReadPurpose::Background)?;
        SIGNATURE.strip(&signature, path, 0)?;
        Ok(())
    }

    /// Reads the next piece of a record, and takes it off `unread`. The last piece ends with the
    /// whole checksum, which is checked and left out.
    fn read_piece(
        &self,
        pointer: ValuePointer,
        unread: &mut Range<u64>,
        running_checksum: &mut u32,
    ) -> Result<Vec<u8>> {
        let is_last = unread.end - unread.start <= (PIECE_BYTES + CHECKSUM_BYTES) as u64;
        let end = if is_last { unread.end } else { unread.start + PIECE_BYTES as u64 };
        let mut piece = self.file.read(unread.start..end, ReadPurpose::Background)?;
        unread.start = end;

        if is_last {
            strip_checksum(&piece, *running_checksum)
                .map_err(|malformed| malformed.at(&self.file.path, pointer.offset))?;
            piece.truncate(piece.len() - CHECKSUM_BYTES);
        } else {
            *running_checksum = checksum(&piece, *running_checksum);
        }
        Ok(piece)
    }

    fn cache_key(&self, pointer: ValuePointer) -> CacheKey {
        CacheKey::new(self.file.cache_id, pointer.offset)
    }

    fn cached(&self, pointer: ValuePointer, priority: CachePriority) -> Option<Bytes> {
        let storage = &self.file.storage;
        let value = storage.block_cache().get(self.cache_key(pointer), priority)?;
        storage.local_counters().cache_hits.add(1);
        Some(value)
    }

    /// Counts a value that was read for the user, and offers a lookup's to the cache.
    fn note_read(&self, pointer: ValuePointer, value: &[u8], priority: CachePriority) {
        let storage = &self.file.storage;
        storage.local_counters().value_reads.add(1);
        if priority == CachePriority::Lookup {
            storage.block_cache().offer(self.cache_key(pointer), value, priority);
        }
    }

    fn decode(&self, pointer: ValuePointer, record: Vec<u8>) -> Result<Bytes> {
        let salt = salt_at(self.salt, pointer.offset);
        decode_record(record, salt, pointer.value_bytes)
            .map_err(|malformed| malformed.at(&self.file.path, pointer.offset))
    }

    /// The bytes of the file that a record takes.
    fn extent_of(&self, pointer: ValuePointer) -> Result<Range<u64>> {
        let end = pointer.offset + pointer.stored_bytes;
        if end > self.file.size {
            let reason = "a pointer leads past its end";
            return Err(Error::damaged(&self.file.path, self.file.size, reason));
        }
        Ok(pointer.offset..end)
    }
}
