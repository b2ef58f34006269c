//! The header of a table's range filter: where the filter lies, and what it takes to load it.

use std::ops::Range;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode};
use crate::base::error::Malformed;
use crate::filter::RangeFilter;

/// The tag of the one kind of range filter that there is.
const SEGMENTED_SLOTS: u8 = 1;
/// More memory than a stored byte of a range filter ever takes.
const MAX_MEMORY_PER_STORED_BYTE: u64 = 64;

pub struct RangeFilterHeader {
    /// The bytes of the file that the filter and its checksum take.
    pub extent: Range<u64>,
    /// This is stored, so that a budget can be shared out before any filter is read.
    pub memory_bytes: usize,
}

impl RangeFilterHeader {
    /// The header of the `encoded` filter, which will be written at `offset`.
    pub fn of(encoded: &[u8], offset: u64) -> Option<Self> {
        let filter = RangeFilter::decode(encoded).ok()?;
        let stored_bytes = (encoded.len() + CHECKSUM_BYTES) as u64;
        Some(Self { extent: offset..offset + stored_bytes, memory_bytes: filter.memory_bytes() })
    }

    pub fn stored_bytes(&self) -> u64 {
        self.extent.end - self.extent.start
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(SEGMENTED_SLOTS);
        out.put_varint(self.extent.start);
        out.put_varint(self.stored_bytes());
        out.put_varint(self.memory_bytes as u64);
    }

    /// Returns `None` for a filter that this release cannot ask. It may not reach beyond `limit`.
    pub fn decode(mut input: Decoder<'_>, limit: u64) -> Result<Option<Self>, Malformed> {
        if input.u8()? != SEGMENTED_SLOTS {
            return Ok(None);
        }
        let offset = input.varint()?;
        let stored_bytes = input.varint()?;
        let memory_bytes = input.length()?;

        let end = offset.saturating_add(stored_bytes);
        if end > limit || memory_bytes as u64 / MAX_MEMORY_PER_STORED_BYTE > stored_bytes {
            return Err(Malformed("the range filter's header contradicts itself"));
        }
        Ok(Some(Self { extent: offset..end, memory_bytes }))
    }
}
