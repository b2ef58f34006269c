//! Some consecutive entries of a block, put together for a scan to walk in either direction.

use std::ops::Range;

use bytes::Bytes;

use super::{BLOCK_BYTES, Block, RESTART_INTERVAL, Stored};
use crate::entry::{Entry, Kind};
use crate::error::Malformed;
use crate::key::{MAX_KEY_BYTES, head};
use crate::scan::Glimpse;

/// The most memory that a key or a small value, if it is kept, keeps with it.
const MAX_SHARED_BYTES: usize = 4 * BLOCK_BYTES;
/// A piece up to this long is copied as if it were this long, which takes no call and no branch.
const SHORT_BYTES: usize = 64;

/// Where an entry's key and payload lie.
struct Slot {
    key: Range<u32>,
    payload: Range<u32>,
    tag: u8,
    glimpse: Glimpse,
}

#[derive(Default)]
pub struct Unpacked {
    /// The whole keys, and then the payloads. Owned entries share it.
    bytes: Bytes,
    slots: Vec<Slot>,
}

#[inline(always)]
fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

#[inline(always)]
fn narrow(range: Range<usize>) -> Range<u32> {
    range.start as u32..range.end as u32
}

/// Makes `bytes` long enough for `len` bytes and a short copy after them.
#[inline(always)]
fn make_room(bytes: &mut Vec<u8>, len: usize) {
    #[cold]
    fn grow(bytes: &mut Vec<u8>, len: usize) {
        bytes.resize(len + len.min(BLOCK_BYTES) / 2, 0);
    }
    if bytes.len() < len + SHORT_BYTES {
        grow(bytes, len + SHORT_BYTES);
    }
}

/// Copies `source[piece]` to the start of `out`, and may spoil a short copy's worth after it.
#[inline(always)]
fn copy<const N: usize>(out: &mut [u8], source: &[u8], piece: Range<usize>) {
    match (out.first_chunk_mut::<N>(), source[piece.start..].first_chunk::<N>()) {
        (Some(to), Some(from)) if piece.end - piece.start <= N => *to = *from,
        _ => out[..piece.len()].copy_from_slice(&source[piece]),
    }
}

impl Unpacked {
    /// The most entries to load at once, which bounds what a bad block can make of itself.
    pub const MAX_ENTRIES: usize = 128;

    /// Takes `entries` of `block`. `omitted` is asked for so many bytes of what its keys start with.
    pub fn load(
        &mut self,
        block: &Block<'_>,
        entries: Range<usize>,
        omitted: impl FnOnce(usize, &mut Vec<u8>),
    ) -> Result<(), Malformed> {
        // The last entries' memory serves again, unless someone has kept one of them.
        let reused = std::mem::take(&mut self.bytes).try_into_mut().map(Vec::from);
        let mut bytes =
            reused.ok().filter(|bytes| bytes.capacity() <= MAX_SHARED_BYTES).unwrap_or_default();
        let prefix_len = block.omitted_bytes()?;
        bytes.clear();
        bytes.reserve((entries.len() * 250).min(BLOCK_BYTES * 3 / 2));
        omitted(prefix_len, &mut bytes);
        if bytes.len() != prefix_len {
            return Err(Malformed("a block leaves out more than the index holds"));
        }
        bytes.resize(prefix_len.max(bytes.capacity() - 1), 0);
        self.slots.clear();
        self.slots.reserve(entries.len());
        let loaded = self.load_keys(block, entries, &mut bytes, prefix_len);
        let loaded = loaded.and_then(|end| self.load_payloads(block, &mut bytes, end));
        self.bytes = bytes.into();
        loaded.inspect_err(|_| self.slots.clear())
    }

    /// Returns where the keys end. The slots' payloads are still those in the block.
    #[inline(always)]
    fn load_keys(
        &mut self,
        block: &Block<'_>,
        entries: Range<usize>,
        bytes: &mut Vec<u8>,
        prefix_len: usize,
    ) -> Result<usize, Malformed> {
        // Lays an entry's suffix over the key at `start`, which is `len` long.
        let overlay = |bytes: &mut Vec<u8>, start: usize, len: usize, stored: &Stored| {
            let new_len = stored.shared + (stored.suffix.end - stored.suffix.start);
            if stored.shared > len || new_len > MAX_KEY_BYTES {
                return Err(Malformed("a key does not follow from the one before"));
            }
            make_room(bytes, start + new_len);
            copy::<32>(&mut bytes[start + stored.shared..], block.body, stored.suffix.clone());
            Ok(new_len)
        };
        // The way to the first entry leads along the restart points, and then within its group.
        let (mut position, mut len) = (block.start(), prefix_len);
        for restart in &block.restarts[..entries.start / RESTART_INTERVAL] {
            len = overlay(bytes, 0, len, &block.decode(&mut position)?)?;
            position = block.restart(restart);
        }
        for _ in 0..entries.start % RESTART_INTERVAL {
            len = overlay(bytes, 0, len, &block.decode(&mut position)?)?;
        }
        let mut start = 0;
        for at in entries.clone() {
            let stored = block.decode(&mut position)?;
            if at > entries.start {
                make_room(bytes, start + 2 * len);
                if stored.shared <= 32 {
                    bytes.copy_within(start..start + 32, start + len);
                } else {
                    bytes.copy_within(start..start + len, start + len);
                }
                start += len;
            }
            len = overlay(bytes, start, len, &stored)?;
            let (key, payload) = (narrow(start..start + len), narrow(stored.payload));
            let glimpse = Glimpse { head: 0, kind: Kind::Value };
            self.slots.push(Slot { key, payload, tag: stored.tag, glimpse });
        }
        Ok(start + len)
    }

    #[inline(always)]
    fn load_payloads(
        &mut self,
        block: &Block<'_>,
        bytes: &mut Vec<u8>,
        mut end: usize,
    ) -> Result<(), Malformed> {
        for slot in &mut self.slots {
            let (start, stored) = (end, widen(&slot.payload));
            end += match block.dictionary {
                Some(dictionary) => dictionary.expand_into(block.body, stored, bytes, start)?,
                None => {
                    make_room(bytes, start + stored.len());
                    copy::<32>(&mut bytes[start..], block.body, stored.clone());
                    stored.len()
                }
            };
            slot.payload = narrow(start..end);
            // Not done with the keys, where reading one just written in two parts would stall.
            let head = head(&bytes[widen(&slot.key)]);
            slot.glimpse = Glimpse { head, kind: Kind::decode(slot.tag, &bytes[start..end])? };
        }
        Ok(())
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
            self.load(block, entries, |len, out| out.extend(omitted_from.iter().take(len)))?;
            if let Err(error) = (0..).map_while(|at| self.entry(at)).try_for_each(&mut visit) {
                return Ok(Err(error));
            }
        }
        Ok(Ok(()))
    }

    #[inline]
    pub fn glimpse(&self, at: usize) -> Option<Glimpse> {
        self.slots.get(at).map(|slot| slot.glimpse)
    }

    #[inline]
    pub fn entry(&self, at: usize) -> Option<Entry<'_>> {
        let Slot { key, payload, glimpse, .. } = self.slots.get(at)?;
        let (key, payload) = (&self.bytes[widen(key)], &self.bytes[widen(payload)]);
        Some(Entry { key, kind: glimpse.kind, payload })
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
