//! The fixed-size end of a table, which says where its metadata block starts.
//!
//! ```text
//! offset of the metadata block (8 bytes) | salt (4) | checksum (4) | signature (16)
//! ```

use std::path::Path;

use bytes::BufMut;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, Signature, strip_checksum};
use crate::base::error::{Malformed, Result};

const SIGNATURE: Signature =
    Signature { magic: *b"SKIP.SST", version: FormatVersion::CURRENT as u32 };
/// What precedes the signature.
const FIELD_BYTES: usize = size_of::<u64>() + size_of::<u32>() + CHECKSUM_BYTES;
pub const FOOTER_BYTES: usize = FIELD_BYTES + Signature::BYTES;

/// The formats that can be read. They differ in their blocks and their index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FormatVersion {
    One = 1,
    Two = 2,
}

impl FormatVersion {
    /// The format in which new tables are written.
    pub const CURRENT: Self = Self::Two;
}

pub struct Footer {
    /// The metadata block runs from here to the footer.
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

    /// Decodes the footer that was read at `offset` of the file at `path`.
    pub fn decode(bytes: &[u8; FOOTER_BYTES], path: &Path, offset: u64) -> Result<Self> {
        let (fields, signature) = bytes.split_at(FIELD_BYTES);
        let version = match SIGNATURE.version_of(signature, path, offset + FIELD_BYTES as u64)? {
            2 => FormatVersion::Two,
            _ => FormatVersion::One,
        };
        Self::decode_fields(fields, version, offset).map_err(|malformed| malformed.at(path, offset))
    }

    fn decode_fields(
        fields: &[u8],
        version: FormatVersion,
        offset: u64,
    ) -> Result<Self, Malformed> {
        let mut input = Decoder::new(strip_checksum(fields, 0)?);
        let metadata_offset = input.u64()?;
        let salt = input.u32()?;
        if metadata_offset > offset {
            return Err(Malformed("the footer points outside the file"));
        }
        Ok(Self { metadata_offset, salt, version })
    }
}
