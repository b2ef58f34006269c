//! Reads the start of a byte string as a number, so that order is kept and few numbers go unused.
//!
//! Each position has its own base: the bytes of an alphabet from the least to the greatest that
//! occur there. Hex and decimal text then waste nothing, and a byte that never varies costs nothing.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

const MAX_DIGITS: usize = 48;

/// For each alphabet, and each byte, how many of the alphabet's bytes are below it.
static RANKS: [[u16; 257]; 6] = [
    ranks(b"\0\xff"),
    ranks(b"09az"),
    ranks(b"09AZ"),
    ranks(b"09AZaz"),
    ranks(b"++//09AZaz"),
    ranks(b"--09AZ__az"),
];

/// `spans` is the first and the last byte of each stretch of the alphabet.
const fn ranks(spans: &[u8]) -> [u16; 257] {
    let (mut ranks, mut byte) = ([0; 257], 0);
    while byte < 256 {
        let (mut span, mut is_in) = (0, false);
        while span < spans.len() {
            is_in |= spans[span] as usize <= byte && byte <= spans[span + 1] as usize;
            span += 2;
        }
        ranks[byte + 1] = ranks[byte] + is_in as u16;
        byte += 1;
    }
    ranks
}

/// An alphabet's number, and the least and the greatest byte.
type Digit = [u8; 3];

/// How many of the digit's bytes are below `byte`, which may be 256.
#[inline]
fn rank(&[alphabet, least, greatest]: &Digit, byte: usize) -> u64 {
    let ranks = &RANKS[usize::from(alphabet)];
    (ranks[byte.min(usize::from(greatest) + 1).max(least.into())] - ranks[usize::from(least)])
        .into()
}

#[inline]
fn base(digit: &Digit) -> u64 {
    rank(digit, 256)
}

/// The digit with the smallest base that has all of `bytes`, if there are any.
fn fit(bytes: impl Iterator<Item = u8>) -> Option<Digit> {
    let mut occurs = [false; 256];
    bytes.for_each(|byte| occurs[usize::from(byte)] = true);
    let (least, greatest) = (occurs.iter().position(|&o| o)?, occurs.iter().rposition(|&o| o)?);
    let has_all = |ranks: &[u16]| (least..=greatest).all(|b| !occurs[b] || ranks[b] < ranks[b + 1]);
    let alphabets = (0..).zip(&RANKS).filter(|(_, ranks)| has_all(&ranks[..]));
    alphabets.map(|(alphabet, _)| [alphabet, least as u8, greatest as u8]).min_by_key(base)
}

/// Sorted strings, as numbers.
pub struct Numbering {
    digits: Vec<Digit>,
    /// How many of the digits come before the end of the shortest key.
    in_every_key: usize,
    pub numbers: Vec<u64>,
}

impl Numbering {
    /// Reads digits from byte `depth` on, until the numbers span `wanted_span` or the keys end.
    /// A key that has ended has zeros.
    pub fn of(keys: &[&[u8]], depth: usize, wanted_span: u64) -> Self {
        let mut this = Self { digits: Vec::new(), in_every_key: 0, numbers: vec![0; keys.len()] };
        let mut product = 1u64;
        for at in depth..depth + MAX_DIGITS {
            let digit = fit(keys.iter().filter_map(|key| key.get(at).copied()));
            let Some(digit) = digit.filter(|_| this.span() < wanted_span) else { break };
            let base = base(&digit);
            let Some(larger) = product.checked_mul(base).filter(|&p| p < 1 << 63) else { break };
            for (number, key) in this.numbers.iter_mut().zip(keys) {
                *number = *number * base + key.get(at).map_or(0, |&byte| rank(&digit, byte.into()));
            }
            this.digits.push(digit);
            product = larger;
        }
        let lens = keys.iter().map(|key| key.len() - depth);
        Self { in_every_key: lens.fold(this.digits.len(), usize::min), ..this }
    }

    /// How many numbers there are from the first to the last.
    pub fn span(&self) -> u64 {
        self.numbers[self.numbers.len() - 1] - self.numbers[0] + 1
    }

    /// Whether the last digit is the same in all keys, and so rules out ranges by itself.
    pub fn ends_in_constant(&self) -> bool {
        self.digits.last().is_some_and(|digit| base(digit) == 1)
    }

    pub fn digit_bytes(&self) -> usize {
        self.digits.as_flattened().len()
    }

    pub fn encode_digits(&self, out: &mut Vec<u8>) {
        out.put_string(self.digits.as_flattened());
        out.push(self.in_every_key as u8);
    }
}

/// What a string tells of the numbers of the keys around it.
pub struct Bounds {
    /// Holds for every key at or above the string.
    pub at_least: u64,
    /// Every key below it has a number below this.
    pub below: u64,
}

pub struct Digits<'a> {
    digits: &'a [Digit],
    in_every_key: usize,
}

impl<'a> Digits<'a> {
    #[inline]
    pub fn decode(input: &mut Decoder<'a>) -> Result<Self, Malformed> {
        let digits: &[Digit] = input.string()?.as_chunks().0;
        if digits.iter().any(|digit| usize::from(digit[0]) >= RANKS.len()) {
            return Err(Malformed("a range filter's alphabet is of no known kind"));
        }
        Ok(Self { digits, in_every_key: input.u8()?.into() })
    }

    pub fn count(&self) -> usize {
        self.digits.len()
    }

    /// The arithmetic wraps only on digits that no builder wrote.
    #[inline]
    pub fn bounds(&self, mut string: &[u8]) -> Bounds {
        // A smaller key has the string's number only if the two differ beyond the digits, or if
        // the key ends where the string goes on with zeros.
        let (mut number, mut may_tie) = (0u64, string.len() > self.in_every_key);
        for (at, digit) in self.digits.iter().enumerate() {
            number = number.wrapping_mul(base(digit));
            let Some(&byte) = string.split_off_first() else { continue };
            let smaller = rank(digit, byte.into());
            number = number.wrapping_add(smaller);
            // No key has this byte here, so the rest of the string changes nothing.
            if rank(digit, usize::from(byte) + 1) == smaller {
                (string, may_tie) = (&[], smaller == 0 && at >= self.in_every_key);
            }
        }
        Bounds { at_least: number, below: number.wrapping_add(may_tie.into()) }
    }
}
