//! Compresses one payload alone, against a sample of others from its table.
//!
//! A compressed payload is a series of steps. Each is 24 bits and some literal bytes, and stands
//! for those bytes and then a piece of the dictionary. No piece is longer than 63 bytes and none
//! comes from the output, so expanding is two copies of a fixed size for each step.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::base::error::Malformed;
use crate::base::key::shared_len;

const STEP_BYTES: usize = 3;
const LENGTH_BITS: u32 = 6;
/// What each copy moves, however few of the bytes count.
const COPY_BYTES: usize = 1 << LENGTH_BITS;
const MAX_PIECE_BYTES: usize = COPY_BYTES - 1;
const FEW_LITERALS: usize = 16;
const CUT_SHORT: Malformed = Malformed("a payload does not expand");

const MIN_MATCH_BYTES: usize = 5;
const HASH_BITS: u32 = 12;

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

    /// Room enough to expand so many bytes of steps.
    pub fn room_for(bytes: usize) -> usize {
        bytes * MAX_PIECE_BYTES / STEP_BYTES + 2 * COPY_BYTES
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
        let (mut at, mut len) = (steps.start, 0);
        while at < steps.end {
            let Some(room) = out.get_mut(len..len + 2 * COPY_BYTES) else { return Ok(None) };
            let step = source.get(at..at + STEP_BYTES + FEW_LITERALS);
            let bits = step.map(|step| u32::from_le_bytes(step.as_chunks().0[0]) as usize);
            let bits = match step.zip(bits) {
                Some((step, bits)) if bits % COPY_BYTES <= FEW_LITERALS => {
                    room[..FEW_LITERALS].copy_from_slice(&step[STEP_BYTES..]);
                    bits
                }
                _ => copy_literals(&source[at..], room).ok_or(CUT_SHORT)?,
            };
            let (literals, matched) = (bits % COPY_BYTES, (bits >> LENGTH_BITS) % COPY_BYTES);
            let offset = (bits >> (2 * LENGTH_BITS)) % Self::MAX_BYTES;
            room[literals..][..COPY_BYTES].copy_from_slice(&self.0[offset..][..COPY_BYTES]);
            (at, len) = (at + STEP_BYTES + literals, len + literals + matched);
        }
        if at == steps.end { Ok(Some(len)) } else { Err(CUT_SHORT) }
    }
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

pub struct Encoder {
    number: u8,
    sample: Vec<u8>,
    /// For each hash of a few bytes, and then of sixteen, an offset in the sample where they may be.
    offsets: Box<[[u16; 1 << HASH_BITS]; 2]>,
    dictionary: Dictionary,
}

/// The eight bytes from `at` on, which must be there.
#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..][..8].as_chunks().0[0])
}

/// Keeps the first `len` bytes of a word.
#[inline(always)]
fn start_of(word: u64, len: usize) -> u64 {
    word << (64 - 8 * len)
}

#[inline(always)]
fn hash(word: u64, len: usize) -> usize {
    (start_of(word, len).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - HASH_BITS)) as usize
}

#[inline(always)]
fn long_hash(bytes: &[u8], at: usize) -> usize {
    hash(word_at(bytes, at) ^ word_at(bytes, at + 8).wrapping_mul(0xd6e8_feb8_6659_fd93), 8)
}

impl Encoder {
    /// `sample` is at most a dictionary long.
    pub fn new(number: u8, sample: Vec<u8>) -> Self {
        let (dictionary, mut offsets) = (Dictionary::new(&sample), Box::new([[0; _]; 2]));
        // The earliest wins, which keeps the lines that expanding touches few.
        for at in (0..sample.len()).rev() {
            offsets[0][hash(word_at(&dictionary.0[..], at), MIN_MATCH_BYTES)] = at as u16;
            offsets[1][long_hash(&dictionary.0[..], at)] = at as u16;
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
        // `payload[done..at]` has found no match.
        let (mut done, mut at) = (0, 0);
        while let Some(word) = payload.get(at..at + 8).map(|word| word_at(word, 0)) {
            let offset = self.offset(0, hash(word, MIN_MATCH_BYTES));
            let difference = word ^ word_at(&self.dictionary.0[..], offset);
            if start_of(difference, MIN_MATCH_BYTES) != 0 {
                at += 1;
                continue;
            }
            let (offset, matched) = match difference {
                0 => self.long_match(&payload[at..], offset),
                _ => (offset, difference.trailing_zeros() as usize / 8),
            };
            put_steps(out, payload, done..at, matched, offset);
            at += matched;
            done = at;
        }
        if done < payload.len() {
            put_steps(out, payload, done..payload.len(), 0, 0);
        }
    }

    /// The offset and the length of a match for the start of `rest`, which has one at `offset`.
    #[inline(always)]
    fn long_match(&self, rest: &[u8], mut offset: usize) -> (usize, usize) {
        let known = |offset| &self.dictionary.0[offset..][..COPY_BYTES];
        if let Some(start) = rest.first_chunk::<16>() {
            let other = self.offset(1, long_hash(start, 0));
            offset = select_unpredictable(known(other).starts_with(start), other, offset);
        }
        (offset, shared_len(rest, known(offset)).min(MAX_PIECE_BYTES))
    }

    #[inline(always)]
    fn offset(&self, table: usize, hash: usize) -> usize {
        usize::from(self.offsets[table][hash]) % Dictionary::MAX_BYTES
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
        match payload[literals.start..]
            .first_chunk::<FEW_LITERALS>()
            .filter(|_| literals.len() <= FEW_LITERALS)
        {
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
