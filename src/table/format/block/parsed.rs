//! A block whose header has been read, and the decoding of its entries one by one.
//!
//! The bytes are not trusted. Every range that `next_entry` returns lies within the block's body.

use std::ops::Range;

use super::dictionary::Dictionary;
use super::layout::{
    EntryHeader, MAX_INLINE_BYTES, OUT_OF_BOUNDS, RESTART_BYTES, RESTART_INTERVAL,
};
use crate::base::encoding::Decoder;
use crate::base::error::Malformed;

/// More than a block with a dictionary ever takes. It bounds what a bad one can expand to.
const MAX_CODED_BYTES: usize = 256 << 10;
/// A payload is expanded on the stack if it fits in this.
const STACK_PAYLOAD_BYTES: usize = 512;

/// A view of a block's bytes.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// The entries, and then the long payloads.
    pub(super) body: &'a [u8],
    /// Where in `body` the entries end.
    pub(super) entry_bytes: usize,
    /// The number of entries, which is never 0.
    pub(super) count: usize,
    /// Every restart point but the first entry, as `restart_position` reads them.
    pub(super) restarts: &'a [[u8; RESTART_BYTES]],
    pub(super) dictionary: Option<&'a Dictionary>,
}

/// An entry as it is stored. The ranges are of the block's body.
pub struct StoredEntry {
    /// How many leading bytes the key takes from the key that it adds to.
    pub shared: usize,
    pub tag: u8,
    pub suffix: Range<usize>,
    pub payload: Range<usize>,
}

/// A place between two entries, as offsets in the block's body.
#[derive(Clone, Copy)]
pub struct BlockPosition {
    /// Where the next entry starts.
    pub entry: usize,
    /// Where the next long payload starts.
    pub payload: usize,
}

impl<'a> Block<'a> {
    /// The number of the dictionary that a block needs, counted from 1, or 0 if it needs none.
    pub fn dictionary_number(bytes: &[u8]) -> usize {
        match bytes.first() {
            Some(&number) => number.into(),
            None => 0,
        }
    }

    /// Reads the header. `dictionaries` are those of the block's table.
    #[inline]
    pub fn parse(bytes: &'a [u8], dictionaries: &'a [Dictionary]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let dictionary = match usize::from(input.u8()?) {
            0 => None,
            number => {
                let unknown = Malformed("a block names a dictionary that its table lacks");
                Some(dictionaries.get(number - 1).ok_or(unknown)?)
            }
        };
        let count = input.length()?;
        let entry_bytes = input.length()?;
        if count == 0 {
            return Err(Malformed("a block is empty"));
        }

        let restart_count = (count - 1) / RESTART_INTERVAL;
        let (restarts, _) = input.bytes(RESTART_BYTES * restart_count)?.as_chunks();

        let body = input.rest();
        if entry_bytes > body.len() || (dictionary.is_some() && bytes.len() > MAX_CODED_BYTES) {
            return Err(OUT_OF_BOUNDS);
        }
        Ok(Self { body, entry_bytes, count, restarts, dictionary })
    }

    /// The number of entries.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// How many leading bytes of its keys the block leaves out.
    #[inline]
    pub fn omitted_bytes(&self) -> Result<usize, Malformed> {
        // The body starts with the first entry's count of shared bytes.
        Decoder::new(self.body).length()
    }

    /// The payloads end to end, as far as a dictionary would take them.
    pub fn dictionary_sample(&self) -> Result<Vec<u8>, Malformed> {
        let mut sample = Vec::new();
        let mut position = self.first_position();
        for _ in 0..self.count {
            let stored = self.next_entry(&mut position)?;
            self.with_payload(&stored, |payload| {
                let len = payload.len().min(Dictionary::MAX_BYTES - sample.len());
                sample.extend_from_slice(&payload[..len]);
                Ok(())
            })?;
        }
        Ok(sample)
    }

    #[inline]
    pub(super) fn first_position(&self) -> BlockPosition {
        BlockPosition { entry: 0, payload: self.entry_bytes }
    }

    /// Both offsets of a restart point count from the end of the entries: its entry starts so far
    /// before that, and its first long payload so far after.
    #[inline]
    pub(super) fn restart_position(&self, restart: &[u8; RESTART_BYTES]) -> BlockPosition {
        let entry_distance = u16::from_le_bytes([restart[0], restart[1]]);
        let payload_distance = u16::from_le_bytes([restart[2], restart[3]]);
        BlockPosition {
            entry: self.entry_bytes.saturating_sub(entry_distance.into()),
            payload: self.entry_bytes + usize::from(payload_distance),
        }
    }

    /// Decodes the entry at `position`, and moves `position` past it.
    #[inline(always)]
    pub(super) fn next_entry(
        &self,
        position: &mut BlockPosition,
    ) -> Result<StoredEntry, Malformed> {
        let Some(rest) = self.body.get(position.entry..) else { return Err(OUT_OF_BOUNDS) };
        let (header, header_len) = EntryHeader::decode(rest)?;

        let suffix_start = position.entry + header_len;
        let suffix = suffix_start..suffix_start + header.suffix_len;

        let payload;
        if header.payload_len <= MAX_INLINE_BYTES {
            payload = suffix.end..suffix.end + header.payload_len;
            position.entry = payload.end;
        } else {
            payload = position.payload..position.payload + header.payload_len;
            position.entry = suffix.end;
            position.payload = payload.end;
        }

        if position.entry > self.entry_bytes || position.payload > self.body.len() {
            return Err(OUT_OF_BOUNDS);
        }
        Ok(StoredEntry { shared: header.shared, tag: header.tag, suffix, payload })
    }

    /// Hands `read` an entry's payload, expanded if the block uses a dictionary.
    #[inline]
    pub(super) fn with_payload<T>(
        &self,
        stored: &StoredEntry,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T, Malformed> {
        let Some(dictionary) = self.dictionary else {
            return read(&self.body[stored.payload.clone()]);
        };
        let expand = |out: &mut [u8]| dictionary.expand(self.body, stored.payload.clone(), out);

        let mut on_stack = [0; STACK_PAYLOAD_BYTES];
        if let Some(len) = expand(&mut on_stack)? {
            return read(&on_stack[..len]);
        }

        let mut on_heap = vec![0; Dictionary::buffer_bytes_for(stored.payload.len())];
        let len = expand(&mut on_heap)?.ok_or(OUT_OF_BOUNDS)?;
        read(&on_heap[..len])
    }
}
