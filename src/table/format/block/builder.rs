//! Builds data blocks, and decides where one ends.

use super::dictionary::Encoder;
use super::{BLOCK_BYTES, Block, MAX_INLINE_BYTES, RESTART_INTERVAL, USUAL_TAG, decode_header};
use crate::base::encoding::Encode;
use crate::base::entry::Entry;
use crate::base::error::Malformed;

/// The most that an entry adds beside key and payload: three lengths, a kind and a restart point.
const MAX_ENTRY_OVERHEAD: usize = 13;
const MAX_HEADER_BYTES: usize = 6;
/// A block goes on until it is so many times what its end would add to the index.
const BYTES_PER_INDEX_BYTE: usize = 64;
/// But no further than this, so that a restart point's offsets fit in 16 bits, compressed or not.
const MAX_BYTES: usize = 48 << 10;

#[derive(Default)]
pub struct BlockBuilder {
    /// The first has its whole key, until the block is finished.
    entries: Vec<u8>,
    payloads: Vec<u8>,
    restarts: Vec<(usize, usize)>,
    count: usize,
    /// What the entries would take with no dictionary, and with the first key whole.
    plain_bytes: usize,
    /// The least that any key shares with the one before: in the block, and in this group.
    least_shared: usize,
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
        MAX_HEADER_BYTES + self.plain_bytes - self.least_shared
    }

    /// `shared`, here and below, is how many leading bytes the key shares with the one before.
    #[inline]
    pub fn has_room_for(&self, entry: Entry<'_>, shared: usize) -> bool {
        let is_restart = self.count.is_multiple_of(RESTART_INTERVAL);
        let reused = if is_restart { shared.min(self.group_shared) } else { shared };
        let bytes =
            self.bytes() + MAX_ENTRY_OVERHEAD + entry.key.len() - reused + entry.payload.len();
        let index_bytes = || shared.saturating_sub(self.least_shared);
        bytes <= BLOCK_BYTES
            || self.is_empty()
            || bytes <= MAX_BYTES && self.bytes() < BYTES_PER_INDEX_BYTE * index_bytes()
    }

    /// All entries of a block must be given the same `encoder`.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, mut shared: usize, encoder: Option<&Encoder>) {
        self.least_shared = self.least_shared.min(shared);
        self.group_shared = self.group_shared.min(shared);
        if self.count.is_multiple_of(RESTART_INTERVAL) {
            if self.is_empty() {
                (self.least_shared, self.group_shared) = (shared, 0);
            }
            shared = std::mem::replace(&mut self.group_shared, usize::MAX);
        }
        self.push(shared, &entry.key[shared..], entry.kind as u8, entry.payload, encoder);
    }

    /// Adds all the entries of `block` to an empty builder.
    pub fn copy(&mut self, block: &Block<'_>, encoder: Option<&Encoder>) -> Result<(), Malformed> {
        let mut position = block.start();
        (0..block.count).try_for_each(|_| {
            let stored = block.decode(&mut position)?;
            let suffix = &block.body[stored.suffix.clone()];
            block.with_payload(&stored, |payload| {
                self.push(stored.shared, suffix, stored.tag, payload, encoder);
                Ok(())
            })
        })
    }

    /// Puts the block into `out`, and starts a new one. It leaves out what all its keys share
    /// with the key before them and, by `next_shared`, with the key after.
    pub fn finish(&mut self, next_shared: usize, encoder: Option<&Encoder>, out: &mut Vec<u8>) {
        let omitted = self.least_shared.min(next_shared);
        let (shared, suffix_len, tag, payload_len, header_len) =
            decode_header(&self.entries).expect("the builder has an entry");
        let rest = &self.entries[header_len + omitted..];
        out.clear();
        put_header(out, shared + omitted, suffix_len - omitted, tag, payload_len);
        let first_header_len = out.len();

        out.push(encoder.map_or(0, Encoder::number));
        out.put_varint(self.count as u64);
        out.put_varint((first_header_len + rest.len()) as u64);
        for (entry, payload) in self.restarts.drain(..) {
            out.extend(((self.entries.len() - entry) as u16).to_le_bytes());
            out.extend((payload as u16).to_le_bytes());
        }
        out.rotate_left(first_header_len);
        out.extend_from_slice(rest);
        out.append(&mut self.payloads);
        self.entries.clear();
        (self.count, self.plain_bytes, self.least_shared) = (0, 0, 0);
    }

    #[inline(always)]
    fn push(
        &mut self,
        shared: usize,
        suffix: &[u8],
        tag: u8,
        payload: &[u8],
        encoder: Option<&Encoder>,
    ) {
        let (entry_start, payload_start) = (self.entries.len(), self.payloads.len());
        if self.count.is_multiple_of(RESTART_INTERVAL) && !self.is_empty() {
            self.restarts.push((entry_start, payload_start));
            self.plain_bytes += 4;
        }
        self.count += 1;
        let mut stored = payload;
        if let Some(encoder) = encoder {
            encoder.encode(payload, &mut self.payloads);
            stored = &self.payloads[payload_start..];
        }
        put_header(&mut self.entries, shared, suffix.len(), tag, stored.len());
        self.entries.extend_from_slice(suffix);
        self.plain_bytes += self.entries.len() - entry_start + payload.len();
        if stored.len() <= MAX_INLINE_BYTES {
            self.entries.extend_from_slice(stored);
            self.payloads.truncate(payload_start);
        } else if encoder.is_none() {
            self.payloads.extend_from_slice(payload);
        }
    }
}

#[inline(always)]
fn put_header(out: &mut Vec<u8>, shared: usize, suffix_len: usize, tag: u8, payload_len: usize) {
    if (shared | (2 * suffix_len) | payload_len) < 0x80 && tag == USUAL_TAG {
        return out.extend_from_slice(&[shared as u8, 2 * suffix_len as u8, payload_len as u8]);
    }
    out.put_varint(shared as u64);
    out.put_varint(2 * suffix_len as u64 + u64::from(tag != USUAL_TAG));
    out.extend((tag != USUAL_TAG).then_some(tag));
    out.put_varint(payload_len as u64);
}
