//! Reads the start of a byte string as a number, so that order is kept and few numbers go unused.
//!
//! [`Numbering`] picks the digits that suit a segment's keys. [`StoredNumbering`] applies those
//! digits to the ends of a range, which may hold bytes that no key has.

use super::digit::{Digit, StoredDigit};
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

const MAX_DIGITS: usize = 48;
/// The product of the digits' bases stays below this, so that no number overflows.
const NUMBER_LIMIT: u64 = 1 << 63;

/// The sorted keys of a segment, as numbers.
pub struct Numbering {
    digits: Vec<StoredDigit>,
    /// How many of the digits come before the end of the shortest key.
    digits_in_every_key: usize,
    /// One for each key. They never fall.
    pub numbers: Vec<u64>,
}

impl Numbering {
    /// Takes one digit after another from what follows the keys' common prefix, until the numbers
    /// span `wanted_span` or the keys end. A key that has ended has zeros for its other digits.
    pub fn of(keys: &[&[u8]], prefix_len: usize, wanted_span: u64) -> Self {
        let mut digits = Vec::new();
        let mut numbers = vec![0; keys.len()];
        let mut product_of_bases = 1u64;
        for offset in prefix_len..prefix_len + MAX_DIGITS {
            if span_of(&numbers) >= wanted_span {
                break;
            }
            let bytes = keys.iter().filter_map(|key| key.get(offset).copied());
            let Some(digit) = Digit::fitting(bytes) else { break };
            let base = digit.base();
            product_of_bases = product_of_bases.saturating_mul(base);
            if product_of_bases >= NUMBER_LIMIT {
                break;
            }

            for (number, key) in numbers.iter_mut().zip(keys) {
                let value = match key.get(offset) {
                    Some(&byte) => digit.rank(byte.into()),
                    None => 0,
                };
                *number = *number * base + value;
            }
            digits.push(digit.to_stored());
        }

        let mut digits_in_every_key = digits.len();
        for key in keys {
            digits_in_every_key = digits_in_every_key.min(key.len() - prefix_len);
        }
        Self { digits, digits_in_every_key, numbers }
    }

    pub fn lowest(&self) -> u64 {
        self.numbers[0]
    }

    /// How many numbers there are from the lowest to the highest.
    pub fn span(&self) -> u64 {
        span_of(&self.numbers)
    }

    /// The slots that hold a key, in order, if each slot is so many numbers wide.
    pub fn occupied_slots(&self, slot_width: u64) -> Vec<u64> {
        let lowest = self.lowest();
        let slots = self.numbers.iter().map(|number| (number - lowest) / slot_width);
        let mut slots: Vec<_> = slots.collect();
        slots.dedup();
        slots
    }

    /// Whether the last digit is the same in all keys, and so rules out ranges by itself.
    pub fn ends_in_constant(&self) -> bool {
        self.digits.last().is_some_and(|last| Digit::from_stored(last).base() == 1)
    }

    /// The bytes that the digits take in a record.
    pub fn digit_bytes(&self) -> usize {
        self.digits.as_flattened().len()
    }

    /// Writes what [`StoredNumbering::decode`] reads.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_string(self.digits.as_flattened());
        out.push(self.digits_in_every_key as u8);
    }
}

fn span_of(numbers: &[u64]) -> u64 {
    numbers[numbers.len() - 1] - numbers[0] + 1
}

/// What a string tells of the numbers of the keys around it.
pub struct NumberBounds {
    /// Every key at or above the string has at least this number.
    pub at_least: u64,
    /// Every key below the string has a number below this.
    pub below: u64,
}

/// A segment's digits, read in place from its record.
pub struct StoredNumbering<'a> {
    digits: &'a [StoredDigit],
    digits_in_every_key: usize,
}

impl<'a> StoredNumbering<'a> {
    #[inline]
    pub fn decode(input: &mut Decoder<'a>) -> Result<Self, Malformed> {
        let (digits, _) = input.string()?.as_chunks();
        if digits.iter().any(|digit| !Digit::from_stored(digit).has_known_alphabet()) {
            return Err(Malformed("a range filter's alphabet is of no known kind"));
        }
        Ok(Self { digits, digits_in_every_key: input.u8()?.into() })
    }

    pub fn digit_count(&self) -> usize {
        self.digits.len()
    }

    /// Numbers `string`, which is what follows the segment's prefix in one end of a range.
    #[inline]
    pub fn bounds(&self, mut string: &[u8]) -> NumberBounds {
        // A smaller key has the string's number only if the two differ beyond the digits, or if
        // the key ends where the string goes on with zeros.
        let mut smaller_key_may_tie = string.len() > self.digits_in_every_key;

        // The arithmetic wraps only on digits that no builder wrote.
        let mut number = 0u64;
        for (index, digit) in self.digits.iter().enumerate() {
            let digit = Digit::from_stored(digit);
            number = number.wrapping_mul(digit.base());
            let Some(&byte) = string.split_off_first() else { continue };
            let rank = digit.rank(byte.into());
            number = number.wrapping_add(rank);

            let is_byte_of_digit = digit.rank(usize::from(byte) + 1) != rank;
            if !is_byte_of_digit {
                // No key has this byte here, so the rest of the string changes nothing.
                string = &[];
                smaller_key_may_tie = rank == 0 && index >= self.digits_in_every_key;
            }
        }
        NumberBounds { at_least: number, below: number.wrapping_add(smaller_key_may_tie.into()) }
    }
}
