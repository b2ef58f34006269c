//! Some consecutive entries of a block, put together for a scan to walk in either direction.

use std::ops::Range;

use bytes::{Bytes, BytesMut};

use super::layout::{BLOCK_BYTES, RESTART_INTERVAL};
use super::parsed::Block;
use super::rebuild::{EntrySlot, RebuildError};
use crate::base::entry::Entry;
use crate::base::error::Malformed;
use crate::base::key::{MAX_KEY_BYTES, head};
use crate::scan::Peek;

/// The most memory that a key or a small value, if the user keeps it, keeps alive with it.
const MAX_SHARED_BYTES: usize = 4 * BLOCK_BYTES;
/// Space for the copies that go past their ends.
const SPARE_BYTES: usize = 160;
/// What an entry is expected to take before any has been seen.
const FIRST_EXPECTED_ENTRY_BYTES: usize = 256;
/// The most that is set aside for entries on the strength of an expectation.
const MAX_EXPECTED_BYTES: usize = 1 << 20;

/// Decoded entries, with whole keys and expanded payloads.
pub struct EntryBatch {
    /// The keys and payloads, among bytes that mean nothing. Owned entries share it.
    buffer: Bytes,
    slots: Vec<EntrySlot>,
    /// What each entry of the next batch is expected to take of the buffer.
    expected_entry_bytes: usize,
}

impl Default for EntryBatch {
    fn default() -> Self {
        Self {
            buffer: Bytes::new(),
            slots: Vec::new(),
            expected_entry_bytes: FIRST_EXPECTED_ENTRY_BYTES,
        }
    }
}

impl EntryBatch {
    /// The most entries to load at once, which bounds what a bad block can make of itself.
    pub const MAX_ENTRIES: usize = 128;

    /// Replaces the batch with `entries` of `block`, of which there must be at least one.
    ///
    /// `fill_prefix` must fill its argument with what the block leaves out of its keys, and say
    /// whether it knew so many bytes.
    pub fn load(
        &mut self,
        block: &Block<'_>,
        entries: Range<usize>,
        fill_prefix: impl Fn(&mut [u8]) -> bool,
    ) -> Result<(), Malformed> {
        let prefix_len = block.omitted_bytes()?.min(MAX_KEY_BYTES);
        let fixed_bytes = prefix_len + block.plain_long_bytes() + SPARE_BYTES;

        // What the entries take is not stored. So guess, and double the guess until they fit.
        let mut guessed_bytes = (entries.len() * self.expected_entry_bytes).min(MAX_EXPECTED_BYTES);
        loop {
            self.slots.clear();
            self.slots.reserve(entries.len().max(RESTART_INTERVAL));

            let mut buffer = self.take_buffer(fixed_bytes + guessed_bytes);
            if !fill_prefix(&mut buffer[..prefix_len]) {
                return Err(Malformed("a block leaves out more than the index holds"));
            }

            match block.rebuild(entries.clone(), prefix_len, &mut buffer, &mut self.slots) {
                Ok(used_bytes) => {
                    self.expected_entry_bytes = used_bytes / entries.len() * 9 / 8 + 1;
                    self.buffer = buffer.freeze();
                    return Ok(());
                }
                Err(RebuildError::BufferTooSmall) => {
                    guessed_bytes = (2 * guessed_bytes).max(BLOCK_BYTES);
                }
                Err(RebuildError::Malformed(malformed)) => {
                    self.slots.clear();
                    return Err(malformed);
                }
            }
        }
    }

    /// A buffer of at least `len` bytes. The last one serves again, unless someone has kept an
    /// entry of it or its size does not suit.
    fn take_buffer(&mut self, len: usize) -> BytesMut {
        if let Ok(last) = std::mem::take(&mut self.buffer).try_into_mut()
            && (len..=MAX_SHARED_BYTES.max(2 * len)).contains(&last.len())
        {
            return last;
        }

        // With some to spare, it suits the next entries too.
        let len = len + len.min(BLOCK_BYTES / 2);
        let mut buffer = BytesMut::with_capacity(len);
        buffer.resize(len, 0);
        // Once split it has a reference count, which then lasts as long as the memory does.
        buffer.split()
    }

    /// Hands `visit` all entries of `block`, whose keys start as `prefix_source` does. The inner
    /// error is `visit`'s.
    pub fn for_each<E>(
        block: &Block<'_>,
        prefix_source: &[u8],
        mut visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<Result<(), E>, Malformed> {
        let mut batch = Self::default();
        for start in (0..block.count()).step_by(Self::MAX_ENTRIES) {
            let end = block.count().min(start + Self::MAX_ENTRIES);
            batch.load(block, start..end, |out| copy_prefix(prefix_source, out))?;

            for entry in batch.entries() {
                if let Err(error) = visit(entry) {
                    return Ok(Err(error));
                }
            }
        }
        Ok(Ok(()))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        (0..).map_while(|index| self.entry(index))
    }

    #[inline]
    pub fn peek(&self, index: usize) -> Option<Peek> {
        let slot = self.slots.get(index)?;
        let key = &self.buffer[widen(&slot.key)];
        Some(Peek { head: head(key), kind: slot.kind })
    }

    #[inline]
    pub fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let slot = self.slots.get(index)?;
        let key = &self.buffer[widen(&slot.key)];
        let payload = &self.buffer[widen(&slot.payload)];
        Some(Entry { key, kind: slot.kind, payload })
    }

    /// An entry's key and payload, to keep.
    #[inline(always)]
    pub fn owned_entry(&self, index: usize) -> Option<(Bytes, Bytes)> {
        let slot = self.slots.get(index)?;
        if self.buffer.len() > MAX_SHARED_BYTES {
            let key = self.copy_or_share(widen(&slot.key));
            let payload = self.copy_or_share(widen(&slot.payload));
            return Some((key, payload));
        }

        let key = self.buffer.slice(widen(&slot.key));
        let payload = self.buffer.slice(widen(&slot.payload));
        Some((key, payload))
    }

    /// A piece of a large buffer. It keeps the buffer alive only if it is at least half of it.
    #[inline(never)]
    fn copy_or_share(&self, piece: Range<usize>) -> Bytes {
        if 2 * piece.len() < self.buffer.len() {
            Bytes::copy_from_slice(&self.buffer[piece])
        } else {
            self.buffer.slice(piece)
        }
    }
}

/// Fills `out` with the start of `source`, and says whether `source` is so long.
pub(super) fn copy_prefix(source: &[u8], out: &mut [u8]) -> bool {
    let Some(prefix) = source.get(..out.len()) else { return false };
    out.copy_from_slice(prefix);
    true
}

#[inline(always)]
fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}
