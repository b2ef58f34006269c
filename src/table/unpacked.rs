//! A data block as a scan holds it.

use std::ops::Range;

use bytes::Bytes;

use super::block::{BLOCK_BYTES, RESTART_INTERVAL, Stored, split};
use crate::encoding::Decoder;
use crate::entry::Entry;
use crate::error::Malformed;
use crate::key::{KeyRange, MAX_KEY_BYTES, head};
use crate::scan::Glimpse;

/// The most memory that a key or a small value, if it is kept, keeps with it.
const MAX_SHARED_BYTES: usize = 4 * BLOCK_BYTES;

/// Where an entry's key and payload lie in an unpacked block.
struct Slot {
    key: Range<usize>,
    payload: Range<usize>,
    glimpse: Glimpse,
}

/// A block with its keys put together, to be walked in either direction.
#[derive(Default)]
pub struct UnpackedBlock {
    /// The block's entries, and then their whole keys. Owned entries share it.
    bytes: Bytes,
    slots: Vec<Slot>,
}

impl UnpackedBlock {
    pub fn load(&mut self, block: &[u8]) -> Result<(), Malformed> {
        self.slots.clear();
        let (entries, _) = split(block)?;
        // The last block's memory serves again, unless someone has kept an entry of it.
        let reused = std::mem::take(&mut self.bytes).try_into_mut().map(Vec::from);
        let mut bytes =
            reused.ok().filter(|bytes| bytes.capacity() <= MAX_SHARED_BYTES).unwrap_or_default();
        bytes.clear();
        bytes.reserve_exact(entries.len() + BLOCK_BYTES / 4);
        bytes.extend_from_slice(entries);
        let mut input = Decoder::new(entries);
        let mut key = bytes.len()..bytes.len();
        while !input.is_empty() {
            let Stored { shared, entry } = Stored::decode(&mut input)?;
            // Whole keys at the restarts also bound how far the keys can grow.
            let is_restart = self.slots.len().is_multiple_of(RESTART_INTERVAL);
            let most_shared = if is_restart { 0 } else { key.end - key.start };
            if shared > most_shared || shared + entry.key.len() > MAX_KEY_BYTES {
                return Err(Malformed("a key does not follow from the one before"));
            }
            bytes.extend_from_within(key.start..key.start + shared);
            bytes.extend_from_slice(entry.key);
            key = key.end..bytes.len();
            let end = entries.len() - input.rest().len();
            let glimpse = Glimpse { head: 0, kind: entry.kind };
            self.slots.push(Slot {
                key: key.clone(),
                payload: end - entry.payload.len()..end,
                glimpse,
            });
        }
        // Apart from the loop above, where reading a key just written in two parts would stall.
        self.slots.iter_mut().for_each(|slot| slot.glimpse.head = head(&bytes[slot.key.clone()]));
        self.bytes = bytes.into();
        if self.slots.is_empty() { Err(Malformed("a block is empty")) } else { Ok(()) }
    }

    /// Forgets the entries outside `range`.
    pub fn confine(&mut self, range: &KeyRange) {
        self.slots.truncate(range.end.key().map_or(usize::MAX, |end| self.count_below(end)));
        self.slots.drain(..self.count_below(&range.start));
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    #[inline]
    pub fn glimpse(&self, at: usize) -> Option<Glimpse> {
        self.slots.get(at).map(|slot| slot.glimpse)
    }

    #[inline]
    pub fn entry(&self, at: usize) -> Option<Entry<'_>> {
        let Slot { key, payload, glimpse } = self.slots.get(at)?;
        Some(Entry {
            key: &self.bytes[key.clone()],
            kind: glimpse.kind,
            payload: &self.bytes[payload.clone()],
        })
    }

    #[inline(always)]
    pub fn owned_entry(&self, at: usize) -> Option<(Bytes, Bytes)> {
        let Slot { key, payload, .. } = self.slots.get(at)?;
        let key = match self.bytes.len() <= MAX_SHARED_BYTES {
            true => self.bytes.slice(key.clone()),
            false => Bytes::copy_from_slice(&self.bytes[key.clone()]),
        };
        Some((key, self.bytes.slice(payload.clone())))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        (0..).map_while(|at| self.entry(at))
    }

    pub fn count_below(&self, key: &[u8]) -> usize {
        self.slots.partition_point(|slot| &self.bytes[slot.key.clone()] < key)
    }
}
