//! What a table holds in the place of a large value.

use std::path::Path;

use super::format::TRAILER_BYTES;
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{Malformed, Result};
use crate::base::key::MAX_VALUE_BYTES;
use crate::storage::LZ4_MAX_RATIO;
use crate::storage::names::MAX_NUMBER;

/// No value grows to twice its size when it is stored.
const MAX_RECORD_BYTES: u64 = 2 * MAX_VALUE_BYTES as u64;

/// Where a large value lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValuePointer {
    /// The number of the value file.
    pub file: u64,
    /// Where the value's record starts.
    pub offset: u64,
    /// The size of the whole record.
    pub stored_bytes: u64,
    /// The size of the value, uncompressed.
    pub value_bytes: usize,
}

impl ValuePointer {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.file);
        out.put_varint(self.offset);
        out.put_varint(self.stored_bytes);
        out.put_varint(self.value_bytes as u64);
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let pointer = Self {
            file: input.varint()?,
            offset: input.varint()?,
            stored_bytes: input.varint()?,
            value_bytes: input.length()?,
        };
        if !pointer.is_plausible() {
            return Err(Malformed("a pointer to a value makes no sense"));
        }
        Ok(pointer)
    }

    /// Decodes a pointer, and finds its file with `file_of`. An error names `path`, which is where
    /// the pointer came from.
    pub fn resolve<F>(
        bytes: &[u8],
        file_of: impl FnOnce(u64) -> Option<F>,
        path: &Path,
    ) -> Result<(Self, F)> {
        let pointer = Self::decode(bytes).map_err(|malformed| malformed.at(path, 0))?;
        let Some(file) = file_of(pointer.file) else {
            return Err(Malformed("a pointer leads to no known file").at(path, 0));
        };
        Ok((pointer, file))
    }

    /// These bounds keep a bad pointer from overflowing a sum, or asking for a huge buffer.
    fn is_plausible(&self) -> bool {
        self.value_bytes <= MAX_VALUE_BYTES
            && (TRAILER_BYTES as u64..=MAX_RECORD_BYTES).contains(&self.stored_bytes)
            && self.value_bytes as u64 <= LZ4_MAX_RATIO as u64 * self.stored_bytes
            && self.offset <= MAX_NUMBER
    }
}
