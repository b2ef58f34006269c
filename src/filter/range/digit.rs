//! One digit of a key's number: the bytes that occur at one position of a segment's keys.
//!
//! Each position has its own base: the bytes of an alphabet, from the least to the greatest that
//! occur there. Hex and decimal text then waste nothing, and a byte that never varies is free.

use std::ops::RangeInclusive;

/// For each byte, and for 256, how many bytes of an alphabet are below it.
type Ranks = [u16; 257];

/// A stored digit names its alphabet by its index here, so the order must never change.
static ALPHABETS: [Ranks; 6] = [
    ranks_of(&[0..=0xff]),
    ranks_of(&[b'0'..=b'9', b'a'..=b'z']),
    ranks_of(&[b'0'..=b'9', b'A'..=b'Z']),
    ranks_of(&[b'0'..=b'9', b'A'..=b'Z', b'a'..=b'z']),
    // Base 64, and its form for URLs.
    ranks_of(&[b'+'..=b'+', b'/'..=b'/', b'0'..=b'9', b'A'..=b'Z', b'a'..=b'z']),
    ranks_of(&[b'-'..=b'-', b'0'..=b'9', b'A'..=b'Z', b'_'..=b'_', b'a'..=b'z']),
];

const fn ranks_of(alphabet: &[RangeInclusive<u8>]) -> Ranks {
    let mut ranks = [0; 257];
    let mut byte = 0;
    while byte < 256 {
        ranks[byte + 1] = ranks[byte] + has_byte(alphabet, byte as u8) as u16;
        byte += 1;
    }
    ranks
}

const fn has_byte(alphabet: &[RangeInclusive<u8>], byte: u8) -> bool {
    let mut index = 0;
    while index < alphabet.len() {
        if *alphabet[index].start() <= byte && byte <= *alphabet[index].end() {
            return true;
        }
        index += 1;
    }
    false
}

/// A digit as it lies in a record.
pub type StoredDigit = [u8; 3];

/// The bytes of one alphabet from `least` to `greatest`.
#[derive(Clone, Copy)]
pub struct Digit {
    alphabet: u8,
    least: u8,
    greatest: u8,
}

impl Digit {
    /// The digit with the smallest base that has all of `bytes`, or `None` if there are none.
    pub fn fitting(bytes: impl Iterator<Item = u8>) -> Option<Self> {
        let mut occurs = [false; 256];
        for byte in bytes {
            occurs[usize::from(byte)] = true;
        }
        let least = occurs.iter().position(|&occurs| occurs)?;
        let greatest = occurs.iter().rposition(|&occurs| occurs)?;

        let mut best: Option<Self> = None;
        for (alphabet, ranks) in ALPHABETS.iter().enumerate() {
            let is_missing = |byte: usize| occurs[byte] && ranks[byte] >= ranks[byte + 1];
            if (least..=greatest).any(is_missing) {
                continue;
            }
            let digit =
                Self { alphabet: alphabet as u8, least: least as u8, greatest: greatest as u8 };
            if best.is_none_or(|best| digit.base() < best.base()) {
                best = Some(digit);
            }
        }
        best
    }

    #[inline]
    pub fn from_stored(&[alphabet, least, greatest]: &StoredDigit) -> Self {
        Self { alphabet, least, greatest }
    }

    pub fn to_stored(self) -> StoredDigit {
        [self.alphabet, self.least, self.greatest]
    }

    /// A digit from a file must pass this check before it is used.
    #[inline]
    pub fn has_known_alphabet(self) -> bool {
        usize::from(self.alphabet) < ALPHABETS.len()
    }

    /// How many bytes the digit has.
    #[inline]
    pub fn base(self) -> u64 {
        self.rank(256)
    }

    /// How many of the digit's bytes are below `byte`, which may be 256.
    #[inline]
    pub fn rank(self, byte: usize) -> u64 {
        let ranks = &ALPHABETS[usize::from(self.alphabet)];
        let least = usize::from(self.least);
        // `clamp` would panic on a damaged digit whose least byte is above its greatest.
        let clamped = byte.min(usize::from(self.greatest) + 1).max(least);
        u64::from(ranks[clamped] - ranks[least])
    }
}
