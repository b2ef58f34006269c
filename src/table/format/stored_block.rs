//! A data block as it lies on disk.
//!
//! ```text
//! the block, or its length and then its LZ4 | a tag that says which | checksum
//! ```

use super::block::BLOCK_BYTES;
use super::footer::FormatVersion;
use crate::base::encoding::{Decoder, Encode, strip_checksum};
use crate::base::error::Malformed;
use crate::base::key::MAX_VALUE_BYTES;
use crate::storage::{Compression, LZ4_MAX_RATIO};

/// The most that a block of ordinary size takes, on disk or off it.
const ORDINARY_BYTES: usize = BLOCK_BYTES + 128;
/// The largest value with the largest key, and some to spare.
const MAX_BLOCK_BYTES: usize = MAX_VALUE_BYTES + (1 << 17);
/// What LZ4 must save beyond an eighth of a block, to pay for storing the block's length.
const LZ4_OVERHEAD_BYTES: usize = 8;

/// Each format has its own tags, so that a block tells its format where the footer is lost.
struct BlockTags {
    plain: u8,
    lz4: u8,
}

impl BlockTags {
    const fn of(version: FormatVersion) -> Self {
        match version {
            FormatVersion::One => Self { plain: 0, lz4: 1 },
            FormatVersion::Two => Self { plain: 2, lz4: 3 },
        }
    }
}

/// Appends `block` in its stored form, less the checksum.
pub fn pack(block: &[u8], compression: Compression, out: &mut Vec<u8>) {
    let tags = BlockTags::of(FormatVersion::CURRENT);
    if compression == Compression::Lz4 && try_append_lz4(block, out) {
        out.push(tags.lz4);
    } else {
        out.extend_from_slice(block);
        out.push(tags.plain);
    }
}

/// Appends the block's length and its LZ4 if that saves an eighth, and says whether it did.
fn try_append_lz4(block: &[u8], out: &mut Vec<u8>) -> bool {
    let start = out.len();
    out.put_varint(block.len() as u64);

    let lz4_start = out.len();
    out.resize(lz4_start + lz4_flex::block::get_maximum_output_size(block.len()), 0);
    match lz4_flex::block::compress_into(block, &mut out[lz4_start..]) {
        Ok(len) if len + LZ4_OVERHEAD_BYTES <= block.len() - block.len() / 8 => {
            out.truncate(lz4_start + len);
            true
        }
        _ => {
            out.truncate(start);
            false
        }
    }
}

/// Checks a stored block, and hands the block that it holds to `read`.
#[inline]
pub fn unpack<T>(
    stored: &[u8],
    salt: u32,
    version: FormatVersion,
    read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
) -> Result<T, Malformed> {
    let tags = BlockTags::of(version);
    match strip_checksum(stored, salt)?.split_last() {
        Some((&tag, block)) if tag == tags.plain => read(block),
        Some((&tag, compressed)) if tag == tags.lz4 => decompress(compressed, read),
        _ => Err(Malformed("a block's compression is of no known kind")),
    }
}

#[inline(always)]
fn decompress<T>(
    compressed: &[u8],
    read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
) -> Result<T, Malformed> {
    let mut input = Decoder::new(compressed);
    let len = input.length()?;
    if len > compressed.len().saturating_mul(LZ4_MAX_RATIO).min(MAX_BLOCK_BYTES) {
        return Err(Malformed("a compressed block claims an impossible size"));
    }

    with_buffer(len, |block| match lz4_flex::block::decompress_into(input.rest(), block) {
        Ok(filled) if filled == len => read(block),
        _ => Err(Malformed("a block does not decompress")),
    })
}

/// Lends `borrow` a buffer of `len` bytes. For a block of ordinary size it is on the stack.
#[inline(never)]
pub fn with_buffer<T>(len: usize, borrow: impl FnOnce(&mut [u8]) -> T) -> T {
    // Clearing the memory is a good part of a lookup's work, so a small block gets less of it.
    if len <= ORDINARY_BYTES / 2 {
        borrow(&mut [0; ORDINARY_BYTES / 2][..len])
    } else if len <= ORDINARY_BYTES {
        borrow(&mut [0; ORDINARY_BYTES][..len])
    } else {
        borrow(&mut vec![0; len])
    }
}
