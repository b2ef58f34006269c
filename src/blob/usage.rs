//! A table's list of the value files that it points into.
//!
//! Adding up these lists gives the live bytes of every value file, with no read.

use bytes::{BufMut, Bytes};

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::storage::names::MAX_NUMBER;

/// No value file comes near this size, and sums of such sizes are safe.
const MAX_FILE_BYTES: u64 = 1 << 32;

/// What one table uses of one value file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueFileUse {
    pub number: u64,
    /// The salt of the file's checksums.
    pub salt: u32,
    pub file_bytes: u64,
    /// The bytes of the records that the table points to.
    pub used_bytes: u64,
}

impl ValueFileUse {
    pub fn encode_all(uses: impl IntoIterator<Item = Self>) -> Bytes {
        let mut out = Vec::new();
        for used in uses {
            used.encode(&mut out);
        }
        out.into()
    }

    pub fn decode_all(bytes: &[u8]) -> Result<Vec<Self>, Malformed> {
        let mut input = Decoder::new(bytes);
        let mut uses = Vec::new();
        while !input.is_empty() {
            uses.push(Self::decode(&mut input)?);
        }
        Ok(uses)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.number);
        out.put_u32_le(self.salt);
        out.put_varint(self.file_bytes);
        out.put_varint(self.used_bytes);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let number = input.varint()?;
        let salt = input.u32()?;
        let file_bytes = input.varint()?;
        let used_bytes = input.varint()?;
        if number > MAX_NUMBER || file_bytes > MAX_FILE_BYTES || used_bytes > file_bytes {
            return Err(Malformed("the list of value files makes no sense"));
        }
        Ok(Self { number, salt, file_bytes, used_bytes })
    }
}
