//! Reads large values.

use std::sync::Arc;

use bytes::Bytes;

use super::format::{LZ4_TAG, PIECE_BYTES, PLAIN_TAG, SIGNATURE, ValueFileUse, ValuePointer};
use crate::base::encoding::{
    CHECKSUM_BYTES, Decoder, Signature, checksum, salt_at, strip_checksum,
};
use crate::base::error::{During, Error, Malformed, Result};
use crate::storage::names::FileName;
use crate::storage::{CacheKey, CachePriority, KeyspaceStorage, RandomAccessFile, ReadPurpose};

/// It is opened by the first read, so that a missing file fails only the keys that need it.
pub struct ValueFile {
    pub number: u64,
    pub salt: u32,
    pub file: RandomAccessFile,
}

impl ValueFile {
    pub fn new(storage: &Arc<KeyspaceStorage>, used: &ValueFileUse) -> Self {
        Self::with_file(storage, used, None)
    }

    /// With the outcome of opening the file beforehand, if that was tried.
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
        (file.size, file.is_missing) = (used.file_bytes, is_missing);
        Self { number: used.number, salt: used.salt, file }
    }

    /// The value, from the cache or with one read. Only a lookup may displace what is cached.
    pub fn get(&self, pointer: ValuePointer, priority: CachePriority) -> Result<Bytes> {
        let is_lookup = priority == CachePriority::Lookup;
        match self.cached(pointer, priority) {
            Some(value) => Ok(value),
            None => Ok(self.note_read(pointer, self.read(pointer, ReadPurpose::User)?, is_lookup)),
        }
    }

    /// A lookup's `get` in two steps, so that many can be under way. The result gives the value.
    pub fn start_get(
        &self,
        pointer: ValuePointer,
    ) -> Result<impl FnOnce() -> Result<Bytes> + use<'_>> {
        let extent = pointer.offset..self.end_of(pointer)?;
        let cached =
            self.cached(pointer, CachePriority::Lookup).ok_or_else(|| self.file.start_read(extent));
        Ok(move || {
            cached.or_else(|finish| {
                Ok(self.note_read(pointer, self.unpack(pointer, finish()?)?, true))
            })
        })
    }

    pub fn read(&self, pointer: ValuePointer, purpose: ReadPurpose) -> Result<Bytes> {
        self.unpack(pointer, self.file.read(pointer.offset..self.end_of(pointer)?, purpose)?)
    }

    fn cached(&self, pointer: ValuePointer, claim: CachePriority) -> Option<Bytes> {
        let storage = &self.file.storage;
        let value =
            storage.block_cache().get(CacheKey::new(self.file.id, pointer.offset), claim)?;
        storage.local_counters().cache_hits.add(1);
        Some(value)
    }

    fn note_read(&self, pointer: ValuePointer, value: Bytes, is_lookup: bool) -> Bytes {
        let storage = &self.file.storage;
        storage.local_counters().value_reads.add(1);
        if is_lookup {
            storage.block_cache().offer(
                CacheKey::new(self.file.id, pointer.offset),
                &value,
                CachePriority::Lookup,
            );
        }
        value
    }

    fn unpack(&self, pointer: ValuePointer, record: Vec<u8>) -> Result<Bytes> {
        let value = unpack(record, salt_at(self.salt, pointer.offset), pointer.value_bytes);
        value.map_err(|malformed| malformed.at(&self.file.path, pointer.offset))
    }

    /// Hands `take` a record piece by piece, all but its checksum, which is checked at the end.
    /// The outer error is `take`'s, and the inner one is this file's.
    pub fn stream(
        &self,
        pointer: ValuePointer,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Result<()>> {
        let (mut offset, mut sum) = (pointer.offset, salt_at(self.salt, pointer.offset));
        loop {
            let read = self.end_of(pointer).and_then(|end| {
                let is_last = end - offset <= (PIECE_BYTES + CHECKSUM_BYTES) as u64;
                let end = if is_last { end } else { offset + PIECE_BYTES as u64 };
                Ok((self.file.read(offset..end, ReadPurpose::Background)?, is_last))
            });
            match read {
                Ok((piece, false)) => {
                    take(&piece)?;
                    (offset, sum) = (offset + piece.len() as u64, checksum(&piece, sum));
                }
                Ok((last, true)) => {
                    return match strip_checksum(&last, sum) {
                        Ok(piece) => take(piece).map(Ok),
                        Err(malformed) => Ok(Err(malformed.at(&self.file.path, pointer.offset))),
                    };
                }
                Err(error) => return Ok(Err(error)),
            }
        }
    }

    /// Checks what no record covers: that the file is there, its size, and its signature.
    pub fn check_frame(&self) -> Result<()> {
        let (path, expected) = (&self.file.path, self.file.size);
        let found = self.file.reopen()?.size().during("read", path)?;
        if found != expected {
            return Err(Error::wrong_size(path, found, expected));
        }
        let signature = self.file.read(0..Signature::BYTES as u64, ReadPurpose::Background)?;
        SIGNATURE.strip(&signature, path, 0).map(drop)
    }

    fn end_of(&self, pointer: ValuePointer) -> Result<u64> {
        let outside =
            || Error::damaged(&self.file.path, self.file.size, "a pointer leads past its end");
        Some(pointer.offset + pointer.stored_bytes)
            .filter(|&end| end <= self.file.size)
            .ok_or_else(outside)
    }
}

fn unpack(mut record: Vec<u8>, salt: u32, value_bytes: usize) -> Result<Bytes, Malformed> {
    match strip_checksum(&record, salt)?.split_last() {
        Some((&PLAIN_TAG, value)) if value.len() == value_bytes => {
            record.truncate(value_bytes);
            Ok(record.into())
        }
        Some((&LZ4_TAG, pieces)) => {
            let (mut input, mut value) = (Decoder::new(pieces), vec![0; value_bytes]);
            for piece in value.chunks_mut(PIECE_BYTES) {
                if lz4_flex::block::decompress_into(input.string()?, piece).ok()
                    != Some(piece.len())
                {
                    return Err(Malformed("a value does not decompress"));
                }
            }
            Ok(value.into())
        }
        _ => Err(Malformed("a value is stored in no known way")),
    }
}
