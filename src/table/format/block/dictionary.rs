//! Expands a payload that was compressed alone, against a sample of others from its table.
//!
//! A compressed payload is a series of steps. A step stands for some literal bytes, and then a
//! match, which is a piece of the dictionary. It is stored as 24 bits and then the literals:
//!
//! ```text
//! number of literals (6 bits) | length of the match (6) | offset of the match (12) | literals
//! ```
//!
//! No piece is longer than 63 bytes and none comes from the output, so expanding is two copies of
//! a fixed size for each step.

use std::ops::Range;

use crate::base::error::Malformed;

pub const STEP_BYTES: usize = 3;
pub const LENGTH_BITS: u32 = 6;
/// What each copy moves, however few of the bytes count.
pub const COPY_BYTES: usize = 1 << LENGTH_BITS;
/// The most literals of one step, and the longest match.
pub const MAX_PIECE_BYTES: usize = COPY_BYTES - 1;
/// Most steps have no more literals than this, and take a shorter copy.
pub const FEW_LITERALS: usize = 16;

const CUT_SHORT: Malformed = Malformed("a payload does not expand");

/// A sample of payloads. It is padded with zeros, so that a copy from any offset stays within it.
pub struct Dictionary(Box<[u8; Self::MEMORY_BYTES]>);

impl Dictionary {
    /// The longest sample.
    pub const MAX_BYTES: usize = 4096;
    pub const MEMORY_BYTES: usize = Self::MAX_BYTES + COPY_BYTES;
    /// A block names its dictionary in one byte.
    pub const MAX_PER_TABLE: usize = u8::MAX as usize;

    /// Takes as much of `sample` as fits.
    pub fn new(sample: &[u8]) -> Self {
        let len = sample.len().min(Self::MAX_BYTES);
        let mut bytes = Box::new([0; Self::MEMORY_BYTES]);
        bytes[..len].copy_from_slice(&sample[..len]);
        Self(bytes)
    }

    /// The sample and its padding.
    #[inline(always)]
    pub(super) fn bytes(&self) -> &[u8; Self::MEMORY_BYTES] {
        &self.0
    }

    /// The size of a buffer into which any `compressed_bytes` of steps can be expanded.
    pub fn buffer_bytes_for(compressed_bytes: usize) -> usize {
        compressed_bytes * MAX_PIECE_BYTES / STEP_BYTES + 2 * COPY_BYTES
    }

    /// Expands `source[steps]` and returns its length, or `None` if `out` is too short. It may
    /// write anything to the rest of `out`.
    #[inline(never)]
    pub fn expand(
        &self,
        source: &[u8],
        steps: Range<usize>,
        out: &mut [u8],
    ) -> Result<Option<usize>, Malformed> {
        let mut at = steps.start;
        let mut len = 0;
        while at < steps.end {
            let Some(window) = out.get_mut(len..len + 2 * COPY_BYTES) else { return Ok(None) };

            let bits = match copy_few_literals(source, at, window) {
                Some(bits) => bits,
                None => copy_literals(&source[at..], window).ok_or(CUT_SHORT)?,
            };
            let literal_len = bits % COPY_BYTES;
            let match_len = (bits >> LENGTH_BITS) % COPY_BYTES;
            let match_offset = (bits >> (2 * LENGTH_BITS)) % Self::MAX_BYTES;

            let matched = &self.0[match_offset..][..COPY_BYTES];
            window[literal_len..][..COPY_BYTES].copy_from_slice(matched);

            at += STEP_BYTES + literal_len;
            len += literal_len + match_len;
        }

        if at != steps.end {
            return Err(CUT_SHORT);
        }
        Ok(Some(len))
    }
}

/// Copies the literals of the step at `source[at..]` with one copy of a fixed size, and returns
/// a word whose low bits are the step's. Returns `None` if that copy will not do.
#[inline(always)]
fn copy_few_literals(source: &[u8], at: usize, out: &mut [u8]) -> Option<usize> {
    let step = source.get(at..at + STEP_BYTES + FEW_LITERALS)?;
    let (words, _) = step.as_chunks();
    let bits = u32::from_le_bytes(words[0]) as usize;
    if bits % COPY_BYTES > FEW_LITERALS {
        return None;
    }
    out[..FEW_LITERALS].copy_from_slice(&step[STEP_BYTES..]);
    Some(bits)
}

/// Copies the literals of the step that starts `source`, however many, and returns its bits.
#[cold]
#[inline(never)]
fn copy_literals(source: &[u8], out: &mut [u8]) -> Option<usize> {
    let (&[low, middle, high], rest) = source.split_first_chunk()?;
    let literals = rest.get(..usize::from(low) % COPY_BYTES)?;
    out[..literals.len()].copy_from_slice(literals);
    Some(u32::from_le_bytes([low, middle, high, 0]) as usize)
}
