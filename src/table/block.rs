//! A data block: entries whose keys share prefixes, then the offsets of those stored whole.

use std::cmp::Ordering;

use bytes::BufMut;

use crate::encoding::{Decoder, Encode};
use crate::entry::{Entry, Kind};
use crate::error::Malformed;
use crate::key::{compare, shared_len};

/// No block is larger, unless it holds a single entry.
pub const BLOCK_BYTES: usize = 4096;
/// Every so many entries a key is stored whole, where a search can start.
pub const RESTART_INTERVAL: usize = 16;
/// The most that an entry adds beside key and payload: three lengths, a kind and a restart.
const MAX_ENTRY_OVERHEAD: usize = 9;

#[derive(Default)]
pub struct BlockBuilder {
    bytes: Vec<u8>,
    restarts: Vec<u16>,
    entries: usize,
}

impl BlockBuilder {
    pub fn is_empty(&self) -> bool {
        self.entries == 0
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.len() + 2 * (self.restarts.len() + 1)
    }

    #[inline]
    pub fn has_room_for(&self, entry: Entry<'_>) -> bool {
        let needed = MAX_ENTRY_OVERHEAD + entry.key.len() + entry.payload.len();
        self.is_empty() || self.bytes() + needed <= BLOCK_BYTES
    }

    /// `shared` is how many leading bytes the key shares with the one before.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, mut shared: usize) {
        if self.entries.is_multiple_of(RESTART_INTERVAL) {
            self.restarts.push(self.bytes.len() as u16);
            shared = 0;
        }
        self.entries += 1;
        self.bytes.push(entry.kind as u8);
        self.bytes.put_varint(shared as u64);
        self.bytes.put_string(&entry.key[shared..]);
        self.bytes.put_string(entry.payload);
    }

    /// Hands the finished block to `take`, and starts a new one.
    pub fn finish(&mut self, take: impl FnOnce(&[u8])) {
        let count = self.restarts.len() as u16;
        self.restarts.drain(..).chain([count]).for_each(|word| self.bytes.put_u16_le(word));
        take(&self.bytes);
        self.bytes.clear();
        self.entries = 0;
    }
}

/// An entry as stored: `entry.key` is only what follows the `shared` bytes.
pub struct Stored<'a> {
    pub shared: usize,
    pub entry: Entry<'a>,
}

impl<'a> Stored<'a> {
    #[inline(always)]
    pub fn decode(input: &mut Decoder<'a>) -> Result<Self, Malformed> {
        let (tag, shared) = (input.u8()?, input.length()?);
        let (key, payload) = (input.string()?, input.string()?);
        Ok(Self { shared, entry: Entry { key, kind: Kind::decode(tag, payload)?, payload } })
    }
}

/// A block's entries and its restart offsets.
#[inline]
pub fn split(block: &[u8]) -> Result<(&[u8], &[[u8; 2]]), Malformed> {
    let parts = block.split_last_chunk().and_then(|(rest, count)| {
        let restart_bytes = 2 * usize::from(u16::from_le_bytes(*count));
        rest.split_at_checked(rest.len().checked_sub(restart_bytes)?)
    });
    let (entries, restarts) =
        parts.ok_or(Malformed("a block's restart points do not fit in it"))?;
    Ok((entries, restarts.as_chunks().0))
}

/// Finds `key` without putting any key together, and so without allocating.
pub fn search<'a>(block: &'a [u8], key: &'a [u8]) -> Result<Option<Entry<'a>>, Malformed> {
    let (entries, restarts) = split(block)?;
    let from = |restart: &[u8; 2]| {
        let rest = entries.get(u16::from_le_bytes(*restart).into()..);
        rest.map(Decoder::new).ok_or(Malformed("a restart point lies outside its block"))
    };
    let mut input = Decoder::new(entries);
    let mut later = restarts.get(1..).unwrap_or_default();
    while let (before, [middle, after @ ..]) = later.split_at(later.len() / 2) {
        if compare(Stored::decode(&mut from(middle)?)?.entry.key, key).is_le() {
            (input, later) = (from(middle)?, after);
        } else {
            later = before;
        }
    }
    // How many bytes of `key` the entry before, which is below it, has in common with it.
    let mut matched = 0;
    while !input.is_empty() {
        let Stored { shared, entry } = Stored::decode(&mut input)?;
        if shared > matched {
            continue;
        }
        let agreeing = shared_len(entry.key, &key[shared..]);
        matched = shared + agreeing;
        match entry.key.get(agreeing).cmp(&key.get(matched)) {
            Ordering::Less => {}
            Ordering::Equal => return Ok(Some(Entry { key, ..entry })),
            Ordering::Greater => break,
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::unpacked::UnpackedBlock;

    #[test]
    fn search_finds_exactly_the_stored_keys() {
        // Every string of up to five letters from three, of which every third is stored.
        let mut keys = vec![Vec::new()];
        for at in 0..121 {
            keys.extend([0, b'a', 0xff].map(|byte| [&keys[at][..], &[byte]].concat()));
        }
        keys.sort();
        let (mut builder, mut block, mut previous) = (BlockBuilder::default(), Vec::new(), &[][..]);
        for key in keys.iter().step_by(3) {
            builder.add(Entry::value(key, key), shared_len(previous, key));
            previous = key;
        }
        builder.finish(|bytes| block = bytes.to_vec());

        let mut unpacked = UnpackedBlock::default();
        unpacked.load(&block).unwrap();
        for (at, key) in keys.iter().enumerate() {
            let expected = (at % 3 == 0).then(|| Entry::value(key, key));
            assert_eq!(search(&block, key), Ok(expected));
            assert_eq!(
                unpacked.entry(unpacked.count_below(key)).filter(|e| e.key == key),
                expected
            );
        }
    }
}
