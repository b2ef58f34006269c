//! Builds data blocks, and decides where one ends.
//!
//! Throughout, `shared` is how many leading bytes a key shares with the key before it.

use super::encoder::DictionaryEncoder;
use super::layout::{BLOCK_BYTES, EntryHeader, MAX_INLINE_BYTES, RESTART_BYTES, RESTART_INTERVAL};
use super::parsed::{Block, BlockPosition};
use crate::base::encoding::Encode;
use crate::base::entry::Entry;
use crate::base::error::Malformed;

/// The most that an entry adds beside key and payload: three lengths, a kind and a restart point.
const MAX_ENTRY_OVERHEAD: usize = 13;
const MAX_BLOCK_HEADER_BYTES: usize = 6;
/// Long keys make long index entries. So a block goes on until it is so many times the size of
/// what its end would add to the index.
const BYTES_PER_INDEX_BYTE: usize = 64;
/// It goes no further than this, so that a restart point's offsets fit in 16 bits, compressed or
/// not.
const MAX_EXTENDED_BYTES: usize = 48 << 10;
/// The dictionary number of a block that uses none.
const NO_DICTIONARY: u8 = 0;

#[derive(Default)]
pub struct BlockBuilder {
    /// The first entry has its whole key, until the block is finished.
    entries: Vec<u8>,
    long_payloads: Vec<u8>,
    /// Offsets in `entries` and `long_payloads`, for every restart point but the first.
    restarts: Vec<BlockPosition>,
    count: usize,
    /// What the entries would take with no dictionary, and with the first key whole.
    plain_bytes: usize,
    /// The least `shared` of any key in the block: the prefix that the block can leave out.
    block_shared: usize,
    /// The least `shared` since the last restart point: what the next one can take from it.
    group_shared: usize,
}

impl BlockBuilder {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// About what the block would take if it ended here, uncompressed.
    #[inline]
    pub fn bytes(&self) -> usize {
        MAX_BLOCK_HEADER_BYTES + self.plain_bytes - self.block_shared
    }

    /// Whether `entry` belongs in this block, and not at the start of the next.
    #[inline]
    pub fn has_room_for(&self, entry: Entry<'_>, shared: usize) -> bool {
        let reused = if self.is_at_restart() { shared.min(self.group_shared) } else { shared };
        let bytes_with_entry =
            self.bytes() + MAX_ENTRY_OVERHEAD + entry.key.len() - reused + entry.payload.len();
        if bytes_with_entry <= BLOCK_BYTES || self.is_empty() {
            return true;
        }
        if bytes_with_entry > MAX_EXTENDED_BYTES {
            return false;
        }

        let index_bytes = shared.saturating_sub(self.block_shared);
        self.bytes() < BYTES_PER_INDEX_BYTE * index_bytes
    }

    /// All entries of a block must be given the same `encoder`.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, shared: usize, encoder: Option<&DictionaryEncoder>) {
        self.block_shared = self.block_shared.min(shared);
        self.group_shared = self.group_shared.min(shared);

        let mut reused = shared;
        if self.is_at_restart() {
            if self.is_empty() {
                self.block_shared = shared;
                reused = 0;
            } else {
                reused = self.group_shared;
            }
            self.group_shared = usize::MAX;
        }
        self.push(reused, &entry.key[reused..], entry.kind as u8, entry.payload, encoder);
    }

    /// Adds all the entries of `block` to an empty builder.
    pub fn copy(
        &mut self,
        block: &Block<'_>,
        encoder: Option<&DictionaryEncoder>,
    ) -> Result<(), Malformed> {
        let mut position = block.first_position();
        for _ in 0..block.count {
            let stored = block.next_entry(&mut position)?;
            let suffix = &block.body[stored.suffix.clone()];
            block.with_payload(&stored, |payload| {
                self.push(stored.shared, suffix, stored.tag, payload, encoder);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Replaces the contents of `out` with the block, and starts a new one.
    ///
    /// The block leaves out the prefix that all its keys share with the key before them and with
    /// the key after. `next_shared` is the `shared` of that next key.
    pub fn finish(
        &mut self,
        next_shared: usize,
        encoder: Option<&DictionaryEncoder>,
        out: &mut Vec<u8>,
    ) {
        let omitted = self.block_shared.min(next_shared);
        let (mut first_header, old_header_len) =
            EntryHeader::decode(&self.entries).expect("the builder has an entry");
        first_header.shared += omitted;
        first_header.suffix_len -= omitted;
        let other_entry_bytes = &self.entries[old_header_len + omitted..];

        // The block's header needs the length of the first entry's. So that is written first, and
        // then rotated into its place behind the restart points.
        out.clear();
        first_header.encode(out);
        let first_header_len = out.len();
        self.encode_header(encoder, first_header_len + other_entry_bytes.len(), out);
        out.rotate_left(first_header_len);

        out.extend_from_slice(other_entry_bytes);
        out.extend_from_slice(&self.long_payloads);
        self.reset();
    }

    /// Appends the block's header and its restart points.
    #[inline]
    fn encode_header(
        &self,
        encoder: Option<&DictionaryEncoder>,
        entry_bytes: usize,
        out: &mut Vec<u8>,
    ) {
        out.push(encoder.map_or(NO_DICTIONARY, DictionaryEncoder::number));
        out.put_varint(self.count as u64);
        out.put_varint(entry_bytes as u64);

        for restart in &self.restarts {
            let entry_distance = self.entries.len() - restart.entry;
            out.extend((entry_distance as u16).to_le_bytes());
            out.extend((restart.payload as u16).to_le_bytes());
        }
    }

    #[inline]
    fn reset(&mut self) {
        self.entries.clear();
        self.long_payloads.clear();
        self.restarts.clear();
        self.count = 0;
        self.plain_bytes = 0;
        self.block_shared = 0;
    }

    /// Whether the next entry is a restart point.
    #[inline(always)]
    fn is_at_restart(&self) -> bool {
        self.count.is_multiple_of(RESTART_INTERVAL)
    }

    /// Appends an entry whose key is `reused` bytes of an earlier key, and then `suffix`.
    #[inline(always)]
    fn push(
        &mut self,
        reused: usize,
        suffix: &[u8],
        tag: u8,
        payload: &[u8],
        encoder: Option<&DictionaryEncoder>,
    ) {
        let start = BlockPosition { entry: self.entries.len(), payload: self.long_payloads.len() };
        if self.is_at_restart() && !self.is_empty() {
            self.restarts.push(start);
            self.plain_bytes += RESTART_BYTES;
        }
        self.count += 1;

        // A payload is encoded where it will lie if it turns out long.
        let mut stored_payload = payload;
        if let Some(encoder) = encoder {
            encoder.encode(payload, &mut self.long_payloads);
            stored_payload = &self.long_payloads[start.payload..];
        }

        let header = EntryHeader {
            shared: reused,
            suffix_len: suffix.len(),
            tag,
            payload_len: stored_payload.len(),
        };
        header.encode(&mut self.entries);
        self.entries.extend_from_slice(suffix);
        self.plain_bytes += self.entries.len() - start.entry + payload.len();

        if stored_payload.len() <= MAX_INLINE_BYTES {
            self.entries.extend_from_slice(stored_payload);
            self.long_payloads.truncate(start.payload);
        } else if encoder.is_none() {
            self.long_payloads.extend_from_slice(payload);
        }
    }
}
