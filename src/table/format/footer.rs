//! The fixed-size end of a table, which says where its metadata starts.

use std::path::Path;

use bytes::BufMut;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, Signature, strip_checksum};
use crate::base::error::{Malformed, Result};

const SIGNATURE: Signature = Signature { magic: *b"SKIP.SST", version: FormatVersion::Two as u32 };
const FIELD_BYTES: usize = 8 + 4 + CHECKSUM_BYTES;
pub const FOOTER_BYTES: usize = FIELD_BYTES + Signature::BYTES;

/// The tags of the sections that make up a table's metadata.
pub mod section {
    pub const PROPERTIES: u64 = 1;
    pub const INDEX: u64 = 2;
    pub const FILTER: u64 = 3;
    pub const RANGE_DELETIONS: u64 = 4;
    pub const RANGE_FILTER: u64 = 5;
    pub const DICTIONARIES: u64 = 6;
}

/// The formats that can be read. They differ in their blocks and their index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FormatVersion {
    One = 1,
    Two = 2,
}

pub struct Footer {
    /// The metadata runs from here to the footer.
    pub metadata_offset: u64,
    /// Starts every other checksum in the file, so that no other table's bytes pass.
    pub salt: u32,
    pub version: FormatVersion,
}

impl Footer {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.put_u64_le(self.metadata_offset);
        out.put_u32_le(self.salt);
        out.put_checksum(start, 0);
        Signature { version: self.version as u32, ..SIGNATURE }.encode(out);
    }

    pub fn decode(bytes: &[u8; FOOTER_BYTES], path: &Path, offset: u64) -> Result<Self> {
        let (sealed, signature) = bytes.split_at(FIELD_BYTES);
        SIGNATURE.strip(signature, path, offset + FIELD_BYTES as u64)?;
        let fields = || {
            let number = Decoder::new(&signature[SIGNATURE.magic.len()..]).u32()?;
            let version = if number == FormatVersion::Two as u32 {
                FormatVersion::Two
            } else {
                FormatVersion::One
            };
            let mut input = Decoder::new(strip_checksum(sealed, 0)?);
            let footer = Self { metadata_offset: input.u64()?, salt: input.u32()?, version };
            if footer.metadata_offset > offset {
                return Err(Malformed("the footer points outside the file"));
            }
            Ok(footer)
        };
        fields().map_err(|malformed| malformed.at(path, offset))
    }
}
