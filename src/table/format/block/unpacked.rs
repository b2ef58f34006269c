//! Some consecutive entries of a block, put together for a scan to walk in either direction.

use std::ops::Range;

use bytes::{Bytes, BytesMut};

use super::rebuild::{Slot, Stop};
use super::{BLOCK_BYTES, Block, RESTART_INTERVAL};
use crate::base::entry::Entry;
use crate::base::error::Malformed;
use crate::base::key::{MAX_KEY_BYTES, head};
use crate::scan::Peek;

/// The most memory that a key or a small value, if it is kept, keeps with it.
const MAX_SHARED_BYTES: usize = 4 * BLOCK_BYTES;
/// Room for the copies that go past their ends.
const SPARE_BYTES: usize = 160;

pub struct Unpacked {
    /// Whole keys and expanded payloads, among bytes that mean nothing. Owned entries share it.
    bytes: Bytes,
    slots: Vec<Slot>,
    /// What the next entries are expected to take, each.
    entry_bytes: usize,
}

impl Default for Unpacked {
    fn default() -> Self {
        Self { bytes: Bytes::new(), slots: Vec::new(), entry_bytes: 256 }
    }
}

#[inline(always)]
fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

impl Unpacked {
    /// The most entries to load at once, which bounds what a bad block can make of itself.
    pub const MAX_ENTRIES: usize = 128;

    /// Takes `entries` of `block`. `omitted` must fill in what the block leaves out of its keys,
    /// and say whether it knew so much.
    pub fn load(
        &mut self,
        block: &Block<'_>,
        entries: Range<usize>,
        omitted: impl Fn(&mut [u8]) -> bool,
    ) -> Result<(), Malformed> {
        let prefix_len = block.omitted_bytes()?.min(MAX_KEY_BYTES);
        let fixed_bytes = prefix_len + block.plain_long_bytes() + SPARE_BYTES;
        let mut room = (entries.len() * self.entry_bytes).min(1 << 20);
        loop {
            self.slots.clear();
            self.slots.reserve(entries.len().max(RESTART_INTERVAL));
            let mut bytes = self.take_memory(fixed_bytes + room);
            if !omitted(&mut bytes[..prefix_len]) {
                return Err(Malformed("a block leaves out more than the index holds"));
            }
            match block.rebuild(entries.clone(), prefix_len, &mut bytes, &mut self.slots) {
                Ok(used) => {
                    self.entry_bytes = used / entries.len() * 9 / 8 + 1;
                    self.bytes = bytes.freeze();
                    return Ok(());
                }
                Err(Stop::NoRoom) => room = (2 * room).max(BLOCK_BYTES),
                Err(Stop::Malformed(malformed)) => {
                    self.slots.clear();
                    return Err(malformed);
                }
            }
        }
    }

    /// The last entries' memory serves again, unless someone has kept one of them.
    fn take_memory(&mut self, len: usize) -> BytesMut {
        let suits = |bytes: &BytesMut| (len..=MAX_SHARED_BYTES.max(2 * len)).contains(&bytes.len());
        std::mem::take(&mut self.bytes).try_into_mut().ok().filter(suits).unwrap_or_else(|| {
            // With some to spare, it suits the next entries too.
            let len = len + len.min(BLOCK_BYTES / 2);
            let mut bytes = BytesMut::with_capacity(len);
            bytes.resize(len, 0);
            // Once split it has a reference count, which then lasts as long as the memory does.
            bytes.split()
        })
    }

    /// Hands `visit` all entries of `block`, whose keys start as `omitted_from` does.
    pub fn for_each<E>(
        &mut self,
        block: &Block<'_>,
        omitted_from: &[u8],
        mut visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<Result<(), E>, Malformed> {
        for start in (0..block.count).step_by(Self::MAX_ENTRIES) {
            let entries = start..block.count.min(start + Self::MAX_ENTRIES);
            self.load(block, entries, |out| {
                omitted_from.get(..out.len()).map(|known| out.copy_from_slice(known)).is_some()
            })?;
            if let Err(error) = (0..).map_while(|at| self.entry(at)).try_for_each(&mut visit) {
                return Ok(Err(error));
            }
        }
        Ok(Ok(()))
    }

    #[inline]
    pub fn peek(&self, at: usize) -> Option<Peek> {
        let Slot { key, kind, .. } = self.slots.get(at)?;
        Some(Peek { head: head(&self.bytes[widen(key)]), kind: *kind })
    }

    #[inline]
    pub fn entry(&self, at: usize) -> Option<Entry<'_>> {
        let Slot { key, payload, kind } = self.slots.get(at)?;
        let (key, payload) = (&self.bytes[widen(key)], &self.bytes[widen(payload)]);
        Some(Entry { key, kind: *kind, payload })
    }

    #[inline(always)]
    pub fn owned_entry(&self, at: usize) -> Option<(Bytes, Bytes)> {
        let Slot { key, payload, .. } = self.slots.get(at)?;
        if self.bytes.len() > MAX_SHARED_BYTES {
            return Some((self.own_of_many(widen(key)), self.own_of_many(widen(payload))));
        }
        Some((self.bytes.slice(widen(key)), self.bytes.slice(widen(payload))))
    }

    #[inline(never)]
    fn own_of_many(&self, piece: Range<usize>) -> Bytes {
        match 2 * piece.len() < self.bytes.len() {
            true => Bytes::copy_from_slice(&self.bytes[piece]),
            false => self.bytes.slice(piece),
        }
    }
}
