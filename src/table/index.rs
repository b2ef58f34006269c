//! Where each data block lies, and which keys it can hold.

use std::ops::Range;

use bytes::Bytes;

use crate::encoding::{Decoder, Encode};
use crate::error::Malformed;
use crate::fences::{Fences, GROUP};
use crate::filter::prefetch;
use crate::key::{End, KeyRange, shared_len, successor};

/// Appends the record of a block that ends with `last_key`, and before `next_key` if any follows.
pub fn encode_block(
    out: &mut Vec<u8>,
    stored_bytes: usize,
    last_key: &[u8],
    next_key: Option<&[u8]>,
) {
    // Any key from the last up to, but without, the next will do, so take a short one.
    let separator = next_key.and_then(|next| {
        let start = next.get(..=shared_len(last_key, next))?;
        (start.len() < next.len().min(last_key.len())).then_some(start)
    });
    out.put_string(separator.unwrap_or(last_key));
    out.put_varint(stored_bytes as u64);
}

pub struct Index {
    /// For each block, a key that none of its own is above and all of the next block's are.
    separators: Fences,
    /// Blocks lie end to end from the start of the file. The last offset is where they stop.
    offsets: Box<[u64]>,
}

impl Index {
    /// No block may reach beyond `limit`.
    pub fn decode(mut input: Decoder<'_>, limit: u64) -> Result<Self, Malformed> {
        let (mut separators, mut offsets, mut end) = (Vec::new(), vec![0], 0u64);
        while !input.is_empty() {
            separators.push(input.string()?);
            end = end.saturating_add(input.varint()?);
            offsets.push(end);
        }
        if end > limit || !separators.is_sorted_by(|a, b| a < b) {
            return Err(Malformed("the index is out of order or points outside the data"));
        }
        Ok(Self { separators: Fences::new(&separators), offsets: offsets.into() })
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
            offsets.step_by(GROUP / 2).for_each(|offset| prefetch(offset));
        })
    }

    /// The blocks that can hold keys of `range`.
    pub fn blocks_for(&self, range: &KeyRange) -> Range<usize> {
        let end = range.end.key().map_or(usize::MAX, |end| self.block_for(end) + 1);
        self.block_for(&range.start)..end.min(self.blocks())
    }

    /// The keys that a block can hold.
    pub fn keys_of(&self, block: usize) -> KeyRange {
        let after = |block| successor(&self.separators.key(block));
        let start = block.checked_sub(1).map_or(Bytes::new(), after);
        KeyRange { start, end: End::Before(after(block)) }
    }

    /// The bytes of the file that `blocks` take.
    #[inline]
    pub fn extent(&self, blocks: Range<usize>) -> Range<u64> {
        self.offsets[blocks.start]..self.offsets[blocks.end]
    }

    pub fn data_bytes(&self) -> u64 {
        self.offsets[self.blocks()]
    }

    pub fn memory_bytes(&self) -> usize {
        self.separators.memory_bytes() + size_of_val(&*self.offsets)
    }
}
