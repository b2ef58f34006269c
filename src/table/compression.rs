//! A data block as it lies on disk: perhaps compressed, then a tag that says so, then a checksum.

use super::block::BLOCK_BYTES;
use crate::encoding::{CHECKSUM_BYTES, Decoder, Encode, strip_checksum};
use crate::error::Malformed;
use crate::key::MAX_VALUE_BYTES;

const PLAIN_TAG: u8 = 0;
const LZ4_TAG: u8 = 1;
/// The most that a block of ordinary size takes on disk.
const STORED_BLOCK_BYTES: usize = BLOCK_BYTES + 1 + CHECKSUM_BYTES;
/// One byte of LZ4 stands for at most this many.
const LZ4_MAX_RATIO: usize = 255;
/// The largest value with the largest key, and room to spare.
const MAX_BLOCK_BYTES: usize = MAX_VALUE_BYTES + (1 << 17);

/// How new tables compress their data blocks. Tables of every kind can always be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Blocks are stored as they are.
    None,
    /// LZ4, for each block that it shrinks by an eighth or more.
    #[default]
    Lz4,
}

/// Appends `block` in its stored form.
pub fn pack(block: &[u8], compression: Compression, salt: u32, out: &mut Vec<u8>) {
    let start = out.len();
    if compression == Compression::Lz4 && append_lz4(block, out) {
        out.push(LZ4_TAG);
    } else {
        out.truncate(start);
        out.extend_from_slice(block);
        out.push(PLAIN_TAG);
    }
    out.put_checksum(start, salt);
}

/// Says whether it was worth it.
fn append_lz4(block: &[u8], out: &mut Vec<u8>) -> bool {
    out.put_varint(block.len() as u64);
    let start = out.len();
    out.resize(start + lz4_flex::block::get_maximum_output_size(block.len()), 0);
    let compressed = lz4_flex::block::compress_into(block, &mut out[start..]);
    let worth_it = compressed.ok().filter(|&bytes| bytes + 8 <= block.len() - block.len() / 8);
    worth_it.inspect(|bytes| out.truncate(start + bytes)).is_some()
}

/// Checks a stored block, and hands what it holds to `read`.
#[inline]
pub fn unpack<T>(
    stored: &[u8],
    salt: u32,
    read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
) -> Result<T, Malformed> {
    match strip_checksum(stored, salt)?.split_last() {
        Some((&PLAIN_TAG, block)) => read(block),
        Some((&LZ4_TAG, compressed)) => {
            let mut input = Decoder::new(compressed);
            let bytes = input.length()?;
            if bytes > compressed.len().saturating_mul(LZ4_MAX_RATIO).min(MAX_BLOCK_BYTES) {
                return Err(Malformed("a compressed block claims an impossible size"));
            }
            with_buffer(bytes, |block| {
                match lz4_flex::block::decompress_into(input.rest(), block) {
                    Ok(filled) if filled == bytes => read(block),
                    _ => Err(Malformed("a block does not decompress")),
                }
            })
        }
        _ => Err(Malformed("a block's compression is of no known kind")),
    }
}

/// Lends `bytes` of memory: from the stack, for a block of ordinary size.
#[inline(never)]
pub fn with_buffer<T>(bytes: usize, borrow: impl FnOnce(&mut [u8]) -> T) -> T {
    if bytes <= STORED_BLOCK_BYTES {
        borrow(&mut [0; STORED_BLOCK_BYTES][..bytes])
    } else {
        borrow(&mut vec![0; bytes])
    }
}
