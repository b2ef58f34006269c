//! Where a table's range filter lies, and what it takes to hold it.

use std::ops::Range;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode};
use crate::base::error::Malformed;
use crate::filter::RangeFilter;

const SEGMENTED_SLOTS: u8 = 1;

pub struct RangeFilterHeader {
    /// The filter and its checksum.
    pub extent: Range<u64>,
    /// Stated, so that a budget can be shared out before any filter is read.
    pub memory_bytes: usize,
}

impl RangeFilterHeader {
    /// The header of `stored`, which will be written at `offset`.
    pub fn of(stored: &[u8], offset: u64) -> Option<Self> {
        let memory_bytes = RangeFilter::decode(stored).ok()?.memory_bytes();
        Some(Self { extent: offset..offset + (stored.len() + CHECKSUM_BYTES) as u64, memory_bytes })
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(SEGMENTED_SLOTS);
        out.put_varint(self.extent.start);
        out.put_varint(self.extent.end - self.extent.start);
        out.put_varint(self.memory_bytes as u64);
    }

    /// `None` for a filter that this release cannot ask. It may not reach beyond `limit`.
    pub fn decode(mut input: Decoder<'_>, limit: u64) -> Result<Option<Self>, Malformed> {
        if input.u8()? != SEGMENTED_SLOTS {
            return Ok(None);
        }
        let (offset, bytes, memory_bytes) = (input.varint()?, input.varint()?, input.length()?);
        if offset.saturating_add(bytes) > limit || memory_bytes as u64 / 64 > bytes {
            return Err(Malformed("the range filter's header contradicts itself"));
        }
        Ok(Some(Self { extent: offset..offset + bytes, memory_bytes }))
    }
}
