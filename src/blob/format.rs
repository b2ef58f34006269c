//! The bytes of a pointer, of a record, and of a table's list of value files.

use std::path::Path;

use bytes::{BufMut, Bytes};

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, Signature};
use crate::base::error::{Malformed, Result};
use crate::base::key::MAX_VALUE_BYTES;
use crate::storage::names::MAX_NUMBER;

pub const SIGNATURE: Signature = Signature { magic: *b"SKIP.VAL", version: 2 };
pub const PLAIN_TAG: u8 = 0;
pub const LZ4_TAG: u8 = 1;
/// A value is compressed and copied in pieces of this size, so that its own size takes no memory.
pub const PIECE_BYTES: usize = 256 << 10;
/// A record's tag and checksum.
pub const TRAILER_BYTES: usize = 1 + CHECKSUM_BYTES;

/// Where a large value lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValuePointer {
    pub file: u64,
    pub offset: u64,
    /// The whole record's.
    pub stored_bytes: u64,
    pub value_bytes: usize,
}

impl ValuePointer {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let fields = [self.file, self.offset, self.stored_bytes, self.value_bytes as u64];
        fields.into_iter().for_each(|field| out.put_varint(field));
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let (file, offset) = (input.varint()?, input.varint()?);
        let (stored_bytes, value_bytes) = (input.varint()?, input.length()?);
        // One byte of LZ4 stands for at most 255, and nothing grows to twice its size.
        let is_possible = value_bytes <= MAX_VALUE_BYTES
            && (TRAILER_BYTES as u64..=2 * MAX_VALUE_BYTES as u64).contains(&stored_bytes)
            && value_bytes as u64 <= 255 * stored_bytes
            && offset <= MAX_NUMBER;
        let pointer = Self { file, offset, stored_bytes, value_bytes };
        is_possible.then_some(pointer).ok_or(Malformed("a pointer to a value makes no sense"))
    }

    /// Decodes a pointer from a table at `path`, and finds its file.
    pub fn resolve<F>(
        bytes: &[u8],
        file_of: impl FnOnce(u64) -> Option<F>,
        path: &Path,
    ) -> Result<(Self, F)> {
        let resolved = Self::decode(bytes).and_then(|pointer| {
            Ok((
                pointer,
                file_of(pointer.file).ok_or(Malformed("a pointer leads to no known file"))?,
            ))
        });
        resolved.map_err(|malformed| malformed.at(path, 0))
    }
}

/// What one table uses of one value file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueFileUse {
    pub number: u64,
    pub salt: u32,
    pub file_bytes: u64,
    /// The records that the table points to.
    pub used_bytes: u64,
}

impl ValueFileUse {
    pub fn encode_all(uses: impl IntoIterator<Item = Self>) -> Bytes {
        let mut out = Vec::new();
        for Self { number, salt, file_bytes, used_bytes } in uses {
            out.put_varint(number);
            out.put_u32_le(salt);
            out.put_varint(file_bytes);
            out.put_varint(used_bytes);
        }
        out.into()
    }

    pub fn decode_all(bytes: &[u8]) -> Result<Vec<Self>, Malformed> {
        let (mut input, mut uses) = (Decoder::new(bytes), Vec::new());
        while !input.is_empty() {
            let (number, salt) = (input.varint()?, input.u32()?);
            let (file_bytes, used_bytes) = (input.varint()?, input.varint()?);
            // No file comes near this size, and sums of such sizes are safe.
            if number > MAX_NUMBER || file_bytes > 1 << 32 || used_bytes > file_bytes {
                return Err(Malformed("the list of value files makes no sense"));
            }
            uses.push(Self { number, salt, file_bytes, used_bytes });
        }
        Ok(uses)
    }
}
