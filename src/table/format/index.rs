//! Where each data block lies, and which keys it can hold.

use std::ops::Range;

use bytes::Bytes;

use super::footer::FormatVersion;
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::fences::{Fences, GROUP, KeyList};
use crate::base::key::{End, KeyRange, MAX_VALUE_BYTES, shared_len, successor};
use crate::filter::prefetch;

/// More than any block takes, and little enough for 32 bits to count what is made of it.
const MAX_STORED_BYTES: u64 = 2 * MAX_VALUE_BYTES as u64;

#[derive(Default)]
pub struct IndexBuilder {
    pub bytes: Vec<u8>,
    last_separator: Vec<u8>,
}

impl IndexBuilder {
    /// Adds a block that ends with `last_key`, and before `next_key` if any follows.
    pub fn add(&mut self, stored_bytes: usize, last_key: &[u8], next_key: Option<&[u8]>) {
        // Any key from the last up to, but without, the next will do, so take a short one.
        let separator = next_key.and_then(|next| {
            let start = next.get(..=shared_len(last_key, next))?;
            (start.len() < next.len().min(last_key.len())).then_some(start)
        });
        KeyList::write(&mut self.bytes, &mut self.last_separator, separator.unwrap_or(last_key));
        self.bytes.put_varint(stored_bytes as u64);
    }
}

pub struct Index {
    /// For each block, a key that none of its own is above and all of the next block's are.
    separators: Fences,
    /// Blocks lie end to end from the start of the file. These are the low halves of their
    /// offsets, and then of where they stop.
    offsets: Box<[u32]>,
    /// The places in `offsets` at which the high half goes up by one.
    carries: Box<[usize]>,
}

impl Index {
    /// No block may reach beyond `limit`.
    pub fn decode(
        mut input: Decoder<'_>,
        version: FormatVersion,
        limit: u64,
    ) -> Result<Self, Malformed> {
        let (mut separators, mut offsets, mut carries) = (KeyList::default(), vec![0], Vec::new());
        let mut end = 0u64;
        while !input.is_empty() {
            match version {
                FormatVersion::One => separators.read_whole(&mut input)?,
                FormatVersion::Two => separators.read(&mut input)?,
            }
            let bytes = input.varint()?;
            if bytes > (limit - end).min(MAX_STORED_BYTES) {
                return Err(Malformed("the index points outside the data"));
            }
            end += bytes;
            if end >> 32 > carries.len() as u64 {
                carries.push(offsets.len());
            }
            offsets.push(end as u32);
        }
        let separators = Fences::from(&separators);
        Ok(Self { separators, offsets: offsets.into(), carries: carries.into() })
    }

    #[inline]
    pub fn blocks(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The one block that can hold `key`, or `blocks()` if the key is above them all.
    #[inline]
    pub fn block_for(&self, key: &[u8]) -> usize {
        self.separators.count_below_hinting(key, |first| {
            let offsets = self.offsets[first..].iter().take(GROUP + 1);
            offsets.step_by(GROUP).for_each(|offset| prefetch(offset));
        })
    }

    /// The blocks that can hold keys of `range`.
    pub fn blocks_for(&self, range: &KeyRange) -> Range<usize> {
        let end = range.end.key().map_or(usize::MAX, |end| self.block_for(end) + 1);
        self.block_for(&range.start)..end.min(self.blocks())
    }

    /// The keys that a block can hold.
    pub fn keys_of(&self, block: usize) -> KeyRange {
        let after = |block| successor(&self.separator(block));
        let start = block.checked_sub(1).map_or(Bytes::new(), after);
        KeyRange { start, end: End::Before(after(block)) }
    }

    /// It starts with whatever the block leaves out of its keys.
    pub fn separator(&self, block: usize) -> Vec<u8> {
        self.separators.key(block)
    }

    /// Fills `out` with the start of the separator, and says whether that is so long.
    #[inline]
    pub fn spell_separator(&self, block: usize, out: &mut [u8]) -> bool {
        let mut filled = 0;
        self.separators.visit_key_prefix(block, out.len(), |piece| {
            out[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
        });
        filled == out.len()
    }

    /// The bytes of the file that `blocks` take.
    #[inline]
    pub fn extent(&self, blocks: Range<usize>) -> Range<u64> {
        self.offset(blocks.start)..self.offset(blocks.end)
    }

    pub fn data_bytes(&self) -> u64 {
        self.offset(self.blocks())
    }

    pub fn memory_bytes(&self) -> usize {
        self.separators.memory_bytes() + size_of_val(&*self.offsets) + size_of_val(&*self.carries)
    }

    #[inline]
    fn offset(&self, at: usize) -> u64 {
        let high = self.carries.partition_point(|&carry| carry <= at) as u64;
        high << 32 | u64::from(self.offsets[at])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_go_beyond_32_bits() {
        let (mut builder, size) = (IndexBuilder::default(), 1 << 28);
        (0..40).for_each(|block| builder.add(size as usize, &[block], None));
        let decode = |limit| Index::decode(Decoder::new(&builder.bytes), FormatVersion::Two, limit);
        let index = decode(40 * size).unwrap();
        assert!((0..40).all(|at| index.extent(at..40) == (at as u64 * size..40 * size)));
        assert!(decode(40 * size - 1).is_err());
    }
}
