//! Compresses one payload alone against a dictionary, into the steps that `Dictionary` expands.
//!
//! It is greedy. At each byte of the payload, a hash table suggests one place in the dictionary,
//! and any match of five bytes or more there is taken.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::dictionary::{
    COPY_BYTES, Dictionary, FEW_LITERALS, LENGTH_BITS, MAX_PIECE_BYTES, STEP_BYTES,
};
use crate::base::key::shared_len;

const WORD_BYTES: usize = 8;
const MIN_MATCH_BYTES: usize = 5;
const LONG_MATCH_BYTES: usize = 2 * WORD_BYTES;
const HASH_BITS: u32 = 12;

pub struct DictionaryEncoder {
    number: u8,
    sample: Vec<u8>,
    hash_tables: Box<HashTables>,
    dictionary: Dictionary,
}

/// For each hash of some bytes, an offset in the dictionary where those bytes may be.
struct HashTables {
    /// By the hash of `MIN_MATCH_BYTES`.
    short: [u16; 1 << HASH_BITS],
    /// By the hash of `LONG_MATCH_BYTES`.
    long: [u16; 1 << HASH_BITS],
}

/// A piece of the dictionary.
#[derive(Clone, Copy)]
struct Match {
    offset: usize,
    len: usize,
}

const NO_MATCH: Match = Match { offset: 0, len: 0 };

impl DictionaryEncoder {
    /// `number` is the dictionary's within its table. `sample` is at most a dictionary long.
    pub fn new(number: u8, sample: Vec<u8>) -> Self {
        let dictionary = Dictionary::new(&sample);
        let bytes = dictionary.bytes();

        // The earliest offset wins, so that expanding touches few cache lines.
        let mut hash_tables = Box::new(HashTables { short: [0; _], long: [0; _] });
        for offset in (0..sample.len()).rev() {
            hash_tables.short[hash(word_at(bytes, offset), MIN_MATCH_BYTES)] = offset as u16;
            hash_tables.long[long_hash(bytes, offset)] = offset as u16;
        }
        Self { number, sample, hash_tables, dictionary }
    }

    pub fn number(&self) -> u8 {
        self.number
    }

    pub fn sample(&self) -> &[u8] {
        &self.sample
    }

    /// Appends the steps that stand for `payload`.
    pub fn encode(&self, payload: &[u8], out: &mut Vec<u8>) {
        // `payload[literal_start..at]` has found no match, and is not written yet.
        let mut literal_start = 0;
        let mut at = 0;
        while let Some(next_bytes) = payload.get(at..at + WORD_BYTES) {
            let word = word_at(next_bytes, 0);
            let offset = widen_offset(self.hash_tables.short[hash(word, MIN_MATCH_BYTES)]);
            let difference = word ^ word_at(self.dictionary.bytes(), offset);
            if keep_first_bytes(difference, MIN_MATCH_BYTES) != 0 {
                at += 1;
                continue;
            }

            let found = if difference == 0 {
                self.long_match(&payload[at..], offset)
            } else {
                Match { offset, len: difference.trailing_zeros() as usize / 8 }
            };
            put_steps(out, payload, literal_start..at, found);
            at += found.len;
            literal_start = at;
        }

        if literal_start < payload.len() {
            put_steps(out, payload, literal_start..payload.len(), NO_MATCH);
        }
    }

    /// A match for the start of `rest`, whose first word is known to be at `offset`.
    #[inline(always)]
    fn long_match(&self, rest: &[u8], mut offset: usize) -> Match {
        if let Some(start) = rest.first_chunk::<LONG_MATCH_BYTES>() {
            let other = widen_offset(self.hash_tables.long[long_hash(start, 0)]);
            let is_other_long = self.piece_at(other).starts_with(start);
            offset = select_unpredictable(is_other_long, other, offset);
        }
        let len = shared_len(rest, self.piece_at(offset)).min(MAX_PIECE_BYTES);
        Match { offset, len }
    }

    #[inline(always)]
    fn piece_at(&self, offset: usize) -> &[u8] {
        &self.dictionary.bytes()[offset..][..COPY_BYTES]
    }
}

/// The remainder changes no offset. It shows the compiler that no bounds check is needed.
#[inline(always)]
fn widen_offset(offset: u16) -> usize {
    usize::from(offset) % Dictionary::MAX_BYTES
}

/// The eight bytes from `at` on, which must be there.
#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    let (words, _) = bytes[at..][..WORD_BYTES].as_chunks();
    u64::from_le_bytes(words[0])
}

/// Shifts out all but the first `len` bytes of a word.
#[inline(always)]
fn keep_first_bytes(word: u64, len: usize) -> u64 {
    word << (64 - 8 * len)
}

/// The hash of the first `len` bytes of a word.
#[inline(always)]
fn hash(word: u64, len: usize) -> usize {
    let mixed = keep_first_bytes(word, len).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed >> (64 - HASH_BITS)) as usize
}

/// The hash of the two words from `at` on.
#[inline(always)]
fn long_hash(bytes: &[u8], at: usize) -> usize {
    let first = word_at(bytes, at);
    let second = word_at(bytes, at + WORD_BYTES);
    hash(first ^ second.wrapping_mul(0xd6e8_feb8_6659_fd93), WORD_BYTES)
}

/// Appends the steps for `payload[literals]`, however long that is, and then `found`.
#[inline(always)]
fn put_steps(out: &mut Vec<u8>, payload: &[u8], mut literals: Range<usize>, found: Match) {
    while literals.len() > MAX_PIECE_BYTES {
        let piece_end = literals.start + MAX_PIECE_BYTES;
        put_step(out, payload, literals.start..piece_end, NO_MATCH);
        literals.start = piece_end;
    }
    put_step(out, payload, literals, found);
}

#[inline(always)]
fn put_step(out: &mut Vec<u8>, payload: &[u8], literals: Range<usize>, found: Match) {
    let bits = literals.len() | found.len << LENGTH_BITS | found.offset << (2 * LENGTH_BITS);
    out.extend_from_slice(&bits.to_le_bytes()[..STEP_BYTES]);

    // A copy of a fixed size takes no call. What it adds in excess is cut off again.
    let end = out.len() + literals.len();
    match payload[literals.start..].first_chunk::<FEW_LITERALS>() {
        Some(chunk) if literals.len() <= FEW_LITERALS => out.extend_from_slice(chunk),
        _ => out.extend_from_slice(&payload[literals]),
    }
    out.truncate(end);
}
