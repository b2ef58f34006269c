//! The bytes of a value file.

use bytes::Bytes;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Signature, strip_checksum};
use crate::base::error::Malformed;

pub const SIGNATURE: Signature = Signature { magic: *b"SKIP.VAL", version: 2 };
/// The record holds the value as it is.
pub const PLAIN_TAG: u8 = 0;
/// The record holds each piece of the value as a length and then that many bytes of LZ4.
pub const LZ4_TAG: u8 = 1;
/// A value is compressed and copied in pieces of this size, so that its own size takes no memory.
pub const PIECE_BYTES: usize = 256 << 10;
/// A record's tag and checksum.
pub const TRAILER_BYTES: usize = 1 + CHECKSUM_BYTES;

/// Checks a record, and returns its value, which must be `value_bytes` long.
pub fn decode_record(
    mut record: Vec<u8>,
    salt: u32,
    value_bytes: usize,
) -> Result<Bytes, Malformed> {
    match strip_checksum(&record, salt)?.split_last() {
        Some((&PLAIN_TAG, value)) if value.len() == value_bytes => {
            record.truncate(value_bytes);
            Ok(record.into())
        }
        Some((&LZ4_TAG, pieces)) => decompress(pieces, value_bytes),
        _ => Err(Malformed("a value is stored in no known way")),
    }
}

fn decompress(pieces: &[u8], value_bytes: usize) -> Result<Bytes, Malformed> {
    let mut input = Decoder::new(pieces);
    let mut value = vec![0; value_bytes];
    for piece in value.chunks_mut(PIECE_BYTES) {
        let compressed = input.string()?;
        match lz4_flex::block::decompress_into(compressed, piece) {
            Ok(filled) if filled == piece.len() => {}
            _ => return Err(Malformed("a value does not decompress")),
        }
    }
    Ok(value.into())
}
