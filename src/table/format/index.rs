//! The index: where each data block lies, and which keys it can hold.
//!
//! For each block it stores a separator and a size. No key of a block is above its separator, and
//! every key of the next block is.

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
    bytes: Vec<u8>,
    last_separator: Vec<u8>,
}

impl IndexBuilder {
    /// Adds a block that ends with `last_key`. `next_key` starts the next block, if one follows.
    pub fn add(&mut self, stored_bytes: usize, last_key: &[u8], next_key: Option<&[u8]>) {
        let separator = match next_key {
            Some(next_key) => short_separator(last_key, next_key),
            None => last_key,
        };
        KeyList::write(&mut self.bytes, &mut self.last_separator, separator);
        self.bytes.put_varint(stored_bytes as u64);
    }

    /// The encoded index.
    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}

/// A short key that is at least `last_key` and below `next_key`.
fn short_separator<'a>(last_key: &'a [u8], next_key: &'a [u8]) -> &'a [u8] {
    let distinguishing_len = shared_len(last_key, next_key) + 1;
    if distinguishing_len < next_key.len().min(last_key.len()) {
        &next_key[..distinguishing_len]
    } else {
        last_key
    }
}

pub struct Index {
    separators: Fences,
    /// Blocks lie end to end from the start of the file. These are the low 32 bits of each one's
    /// offset, and then of the offset at which the last one ends.
    low_offsets: Box<[u32]>,
    /// The places in `low_offsets` at which the high 32 bits go up by one. A table under 4 GiB
    /// has none.
    carries: Box<[usize]>,
}

impl Index {
    /// No block may reach beyond `limit`.
    pub fn decode(
        mut input: Decoder<'_>,
        version: FormatVersion,
        limit: u64,
    ) -> Result<Self, Malformed> {
        let mut separators = KeyList::default();
        let mut low_offsets = vec![0];
        let mut carries = Vec::new();
        let mut end = 0u64;

        while !input.is_empty() {
            match version {
                FormatVersion::One => separators.read_whole(&mut input)?,
                FormatVersion::Two => separators.read(&mut input)?,
            }

            let stored_bytes = input.varint()?;
            if stored_bytes > (limit - end).min(MAX_STORED_BYTES) {
                return Err(Malformed("the index points outside the data"));
            }

            end += stored_bytes;
            if end >> 32 > carries.len() as u64 {
                carries.push(low_offsets.len());
            }
            low_offsets.push(end as u32);
        }

        Ok(Self {
            separators: Fences::from(&separators),
            low_offsets: low_offsets.into(),
            carries: carries.into(),
        })
    }

    /// The number of data blocks.
    #[inline]
    pub fn blocks(&self) -> usize {
        self.low_offsets.len() - 1
    }

    /// The one block that can hold `key`, or `blocks()` if the key is above them all.
    #[inline]
    pub fn block_for(&self, key: &[u8]) -> usize {
        // Once the search is down to one group of blocks, both ends of their offsets are fetched.
        let prefetch_offsets = |first_block: usize| {
            let offsets = self.low_offsets[first_block..].iter().take(GROUP + 1);
            offsets.step_by(GROUP).for_each(|offset| prefetch(offset));
        };
        self.separators.count_below_hinting(key, prefetch_offsets)
    }

    /// The blocks that can hold keys of `range`.
    pub fn blocks_for(&self, range: &KeyRange) -> Range<usize> {
        let start = self.block_for(&range.start);
        let end = match range.end.key() {
            Some(end_key) => self.blocks().min(self.block_for(end_key) + 1),
            None => self.blocks(),
        };
        start..end
    }

    /// The keys that a block can hold.
    pub fn keys_of(&self, block: usize) -> KeyRange {
        let start = match block {
            0 => Bytes::new(),
            _ => successor(&self.separator(block - 1)),
        };
        let end = End::Before(successor(&self.separator(block)));
        KeyRange { start, end }
    }

    /// A block's separator. It starts with whatever the block leaves out of its keys.
    pub fn separator(&self, block: usize) -> Vec<u8> {
        self.separators.key(block)
    }

    /// Fills `out` with the start of a block's separator, and says whether that is so long.
    #[inline]
    pub fn copy_separator_prefix(&self, block: usize, out: &mut [u8]) -> bool {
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

    /// Where a block starts in the file.
    #[inline]
    pub fn offset(&self, block: usize) -> u64 {
        let high = self.carries.partition_point(|&carry| carry <= block) as u64;
        high << 32 | u64::from(self.low_offsets[block])
    }

    /// The bytes of all data blocks.
    pub fn data_bytes(&self) -> u64 {
        self.offset(self.blocks())
    }

    pub fn memory_bytes(&self) -> usize {
        let offset_bytes = size_of_val(&*self.low_offsets) + size_of_val(&*self.carries);
        self.separators.memory_bytes() + offset_bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_go_beyond_32_bits() {
        const BLOCKS: usize = 40;
        const STORED_BYTES: u64 = 1 << 28;
        const DATA_BYTES: u64 = BLOCKS as u64 * STORED_BYTES;

        let mut builder = IndexBuilder::default();
        for block in 0..BLOCKS {
            builder.add(STORED_BYTES as usize, &[block as u8], None);
        }
        let encoded = builder.finish();
        let decode = |limit| Index::decode(Decoder::new(&encoded), FormatVersion::Two, limit);

        let index = decode(DATA_BYTES).unwrap();
        for block in 0..BLOCKS {
            assert_eq!(index.extent(block..BLOCKS), block as u64 * STORED_BYTES..DATA_BYTES);
        }
        assert!(decode(DATA_BYTES - 1).is_err());
    }
}
