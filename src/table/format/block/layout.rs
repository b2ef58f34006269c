//! The sizes and encodings that the writer and the readers of a block agree on.

use crate::base::encoding::{Decoder, Encode};
use crate::base::entry::Kind;
use crate::base::error::Malformed;

/// The size at which a block ends, unless long keys call for more or it holds a single entry.
pub const BLOCK_BYTES: usize = 4096;
/// A restart point and the entries up to the next form a group of this many.
pub const RESTART_INTERVAL: usize = 16;
/// A stored restart point is two offsets of 16 bits.
pub const RESTART_BYTES: usize = 4;
/// A payload up to this long lies beside its key, where LZ4 does better with it.
pub const MAX_INLINE_BYTES: usize = 32;

pub const OUT_OF_BOUNDS: Malformed = Malformed("a block's parts do not fit in it");

/// The tag of the one kind of entry that stores none.
const DEFAULT_TAG: u8 = Kind::Value as u8;
/// The bit of a varint's byte which says that another follows.
const MORE_BYTES: u8 = 0x80;
/// The bit of the suffix field which says that a tag follows.
const HAS_TAG: u8 = 1;
/// An entry's lengths are below this, so that no sum of them overflows.
const LENGTH_LIMIT: usize = 1 << 29;

/// What precedes an entry's key suffix.
///
/// ```text
/// shared | 2 × suffix_len, plus 1 if a tag follows | tag | payload_len
/// ```
///
/// The tag is one byte, and the others are varints.
#[derive(Clone, Copy)]
pub struct EntryHeader {
    /// How many leading bytes the key takes from the key that it adds to.
    pub shared: usize,
    pub suffix_len: usize,
    /// The entry's kind.
    pub tag: u8,
    pub payload_len: usize,
}

impl EntryHeader {
    #[inline(always)]
    pub fn encode(self, out: &mut Vec<u8>) {
        let Self { shared, suffix_len, tag, payload_len } = self;
        let suffix_field = 2 * suffix_len;

        let takes_a_byte_each = (shared | suffix_field | payload_len) < usize::from(MORE_BYTES);
        if takes_a_byte_each && tag == DEFAULT_TAG {
            out.extend_from_slice(&[shared as u8, suffix_field as u8, payload_len as u8]);
            return;
        }

        out.put_varint(shared as u64);
        if tag == DEFAULT_TAG {
            out.put_varint(suffix_field as u64);
        } else {
            out.put_varint(suffix_field as u64 + u64::from(HAS_TAG));
            out.push(tag);
        }
        out.put_varint(payload_len as u64);
    }

    /// The header that starts `bytes`, and how many bytes it takes.
    #[inline(always)]
    pub fn decode(bytes: &[u8]) -> Result<(Self, usize), Malformed> {
        // Most headers are three varints of one byte, with no tag. One test tells them.
        if let [shared, suffix_field, payload_len, ..] = *bytes
            && ((shared | payload_len) & MORE_BYTES) | (suffix_field & (MORE_BYTES | HAS_TAG)) == 0
        {
            let header = Self {
                shared: shared.into(),
                suffix_len: usize::from(suffix_field / 2),
                tag: DEFAULT_TAG,
                payload_len: payload_len.into(),
            };
            return Ok((header, 3));
        }
        Self::decode_any(bytes)
    }

    #[inline(always)]
    fn decode_any(bytes: &[u8]) -> Result<(Self, usize), Malformed> {
        let mut input = Decoder::new(bytes);
        let shared = input.length()?;
        let suffix_field = input.length()?;
        let has_tag = suffix_field & usize::from(HAS_TAG) != 0;
        let tag = if has_tag { input.u8()? } else { DEFAULT_TAG };
        let payload_len = input.length()?;
        if (shared | suffix_field | payload_len) >= LENGTH_LIMIT {
            return Err(OUT_OF_BOUNDS);
        }

        let header = Self { shared, suffix_len: suffix_field / 2, tag, payload_len };
        Ok((header, bytes.len() - input.rest().len()))
    }
}
