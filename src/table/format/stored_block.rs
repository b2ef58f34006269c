//! A data block as it lies on disk: perhaps compressed, then a tag that says so, then a checksum.

use super::block::BLOCK_BYTES;
use super::footer::FormatVersion;
use crate::base::encoding::{Decoder, Encode, strip_checksum};
use crate::base::error::Malformed;
use crate::base::key::MAX_VALUE_BYTES;
use crate::storage::Compression;

/// The most that a block of ordinary size takes, on disk or off it.
const ORDINARY_BYTES: usize = BLOCK_BYTES + 128;
/// One byte of LZ4 stands for at most this many.
const LZ4_MAX_RATIO: usize = 255;
/// The largest value with the largest key, and room to spare.
const MAX_BLOCK_BYTES: usize = MAX_VALUE_BYTES + (1 << 17);

/// The tags of a plain block and of an LZ4 one. They tell the version where the footer is lost.
const fn tags(version: FormatVersion) -> [u8; 2] {
    match version {
        FormatVersion::One => [0, 1],
        FormatVersion::Two => [2, 3],
    }
}

/// Appends `block` in its stored form, less the checksum.
pub fn pack(block: &[u8], compression: Compression, out: &mut Vec<u8>) {
    let (start, [plain, lz4]) = (out.len(), tags(FormatVersion::Two));
    if compression == Compression::Lz4 && append_lz4(block, out) {
        out.push(lz4);
    } else {
        out.truncate(start);
        out.extend_from_slice(block);
        out.push(plain);
    }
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
    version: FormatVersion,
    read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
) -> Result<T, Malformed> {
    let [plain, lz4] = tags(version);
    match strip_checksum(stored, salt)?.split_last() {
        Some((&tag, block)) if tag == plain => read(block),
        Some((&tag, compressed)) if tag == lz4 => {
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
    // Clearing the memory is a good part of a lookup's work.
    if bytes <= ORDINARY_BYTES / 2 {
        borrow(&mut [0; ORDINARY_BYTES / 2][..bytes])
    } else if bytes <= ORDINARY_BYTES {
        borrow(&mut [0; ORDINARY_BYTES][..bytes])
    } else {
        borrow(&mut vec![0; bytes])
    }
}
