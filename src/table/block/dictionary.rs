//! Compresses one payload alone, against a sample of others from its table.
//!
//! A compressed payload is a series of steps. Each is 24 bits and some literal bytes, and stands
//! for those bytes and then a piece of the dictionary. No piece is longer than 63 bytes and none
//! comes from the output, so expanding is two copies of a fixed size for each step, and no branch
//! on what they hold.

use std::ops::Range;

use crate::error::Malformed;
use crate::key::shared_len;

const STEP_BYTES: usize = 3;
const LENGTH_BITS: u32 = 6;
/// What each copy moves, however few of the bytes count.
const COPY_BYTES: usize = 1 << LENGTH_BITS;
const MAX_PIECE_BYTES: usize = COPY_BYTES - 1;
/// More than any payload of a block that has a dictionary.
const MAX_PAYLOAD_BYTES: usize = 64 << 10;

const MIN_MATCH_BYTES: usize = 5;
const HASH_BITS: u32 = 13;

/// Padded with zeros, so that a copy from any offset stays within it.
pub struct Dictionary(Box<[u8; Self::MAX_BYTES + COPY_BYTES]>);

impl Dictionary {
    pub const MAX_BYTES: usize = 4096;
    pub const MEMORY_BYTES: usize = Self::MAX_BYTES + COPY_BYTES;
    /// A block names its dictionary in one byte.
    pub const MAX_PER_TABLE: usize = u8::MAX as usize;

    /// Takes as much of `sample` as fits.
    pub fn new(sample: &[u8]) -> Self {
        let (mut bytes, len) = (Box::new([0; _]), sample.len().min(Self::MAX_BYTES));
        bytes[..len].copy_from_slice(&sample[..len]);
        Self(bytes)
    }

    /// Expands `source[steps]` and returns its length, or `None` if `out` is too short. It may
    /// write anything to the rest of `out`.
    #[inline]
    pub fn expand(
        &self,
        source: &[u8],
        steps: Range<usize>,
        out: &mut [u8],
    ) -> Result<Option<usize>, Malformed> {
        let (mut at, mut len, mut padded) = (steps.start, 0, None);
        while at < steps.end {
            let Some(room) = out[len..].first_chunk_mut::<{ 2 * COPY_BYTES }>() else {
                return Ok(None);
            };
            let rest = &source[at..];
            let step: &[u8; STEP_BYTES + COPY_BYTES] = match rest.first_chunk() {
                Some(step) => step,
                None => {
                    let step = padded.insert([0; STEP_BYTES + COPY_BYTES]);
                    step[..rest.len()].copy_from_slice(rest);
                    step
                }
            };
            let bits = u32::from_le_bytes([step[0], step[1], step[2], step[3]]) as usize;
            let (literals, matched) = (bits % COPY_BYTES, (bits >> LENGTH_BITS) % COPY_BYTES);
            let offset = (bits >> (2 * LENGTH_BITS)) % Self::MAX_BYTES;
            room[..COPY_BYTES].copy_from_slice(&step[STEP_BYTES..]);
            room[literals..][..COPY_BYTES].copy_from_slice(&self.0[offset..][..COPY_BYTES]);
            (at, len) = (at + STEP_BYTES + literals, len + literals + matched);
        }
        if at == steps.end { Ok(Some(len)) } else { Err(Malformed("a payload does not expand")) }
    }

    /// Like `expand`, to `out[start..]`, which grows if need be.
    #[inline]
    pub fn expand_into(
        &self,
        source: &[u8],
        steps: Range<usize>,
        out: &mut Vec<u8>,
        start: usize,
    ) -> Result<usize, Malformed> {
        loop {
            if let Some(len) = self.expand(source, steps.clone(), &mut out[start..])? {
                return Ok(len);
            }
            let room = out.len() - start;
            if room > MAX_PAYLOAD_BYTES {
                return Err(Malformed("a payload expands to an impossible size"));
            }
            out.resize(start + (2 * room).max(2048), 0);
        }
    }
}

pub struct Encoder {
    number: u8,
    sample: Vec<u8>,
    /// For each hash of a few bytes, an offset in the sample where they may occur.
    offsets: Box<[u16; 1 << HASH_BITS]>,
    dictionary: Dictionary,
}

/// The eight bytes from `at` on, which must be there.
#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..][..8].as_chunks().0[0])
}

/// Keeps just the bytes that a match must have.
#[inline(always)]
fn start_of(word: u64) -> u64 {
    word << (64 - 8 * MIN_MATCH_BYTES)
}

#[inline(always)]
fn hash(word: u64) -> usize {
    (start_of(word).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - HASH_BITS)) as usize
}

impl Encoder {
    /// `sample` is at most a dictionary long.
    pub fn new(number: u8, sample: Vec<u8>) -> Self {
        let (dictionary, mut offsets) = (Dictionary::new(&sample), Box::new([0; _]));
        // The earliest wins, which keeps the lines that expanding touches few.
        for at in (0..sample.len()).rev() {
            offsets[hash(word_at(&dictionary.0[..], at))] = at as u16;
        }
        Self { number, sample, offsets, dictionary }
    }

    pub fn number(&self) -> u8 {
        self.number
    }

    pub fn sample(&self) -> &[u8] {
        &self.sample
    }

    pub fn encode(&self, payload: &[u8], out: &mut Vec<u8>) {
        let known = &self.dictionary.0[..];
        // `payload[done..at]` has found no match.
        let (mut done, mut at) = (0, 0);
        while at + 8 <= payload.len() {
            let word = word_at(payload, at);
            let mut offset = usize::from(self.offsets[hash(word)]) % Dictionary::MAX_BYTES;
            if start_of(word ^ word_at(known, offset)) != 0 {
                at += 1;
                continue;
            }
            while at > done && offset > 0 && payload[at - 1] == known[offset - 1] {
                (at, offset) = (at - 1, offset - 1);
            }
            let matched = shared_len(&payload[at..], &known[offset..][..COPY_BYTES]);
            let matched = matched.min(MAX_PIECE_BYTES);
            put_steps(out, payload, done..at, matched, offset);
            at += matched;
            done = at;
        }
        if done < payload.len() {
            put_steps(out, payload, done..payload.len(), 0, 0);
        }
    }
}

#[inline(always)]
fn put_steps(
    out: &mut Vec<u8>,
    payload: &[u8],
    mut literals: Range<usize>,
    matched: usize,
    offset: usize,
) {
    let mut put = |literals: Range<usize>, matched: usize, offset: usize| {
        let bits = literals.len() | matched << LENGTH_BITS | offset << (2 * LENGTH_BITS);
        out.extend_from_slice(&bits.to_le_bytes()[..STEP_BYTES]);
        let end = out.len() + literals.len();
        match payload[literals.start..].first_chunk::<16>().filter(|_| literals.len() <= 16) {
            Some(chunk) => out.extend_from_slice(chunk),
            None => out.extend_from_slice(&payload[literals]),
        }
        out.truncate(end);
    };
    while literals.len() > MAX_PIECE_BYTES {
        put(literals.start..literals.start + MAX_PIECE_BYTES, 0, 0);
        literals.start += MAX_PIECE_BYTES;
    }
    put(literals, matched, offset);
}
