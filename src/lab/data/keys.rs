//! Keys that are worked out from a number, so that none need be kept.

use crate::filter::scramble;

const LOW_63_BITS: u64 = u64::MAX >> 1;
/// All are odd, so that multiplying by one can be undone.
const MULTIPLIERS: [u64; 3] = [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93, 0xbf58_476d_1ce4_e5b9];

/// A generated key.
pub type Key = [u8; 16];

/// Endless keys of 16 hexadecimal digits, in random order and spread evenly over the key range.
///
/// Present keys are even numbers and absent keys odd ones, so they lie among each other and never
/// meet. Different indexes below 2^63 give different keys.
///
/// ```
/// use skipstone::lab::{Keys, fill_value, is_value};
///
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let keys = Keys::new(7);
/// let mut value = [0; 100];
/// fill_value(keys.present(0), &mut value);
/// db.put(keys.present(0), value)?;
/// assert!(is_value(keys.present(0), db.get(keys.present(0))?.unwrap()));
/// assert_eq!(db.get(keys.absent(0))?, None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Keys {
    present_start: u64,
    absent_start: u64,
}

impl Keys {
    /// The same seed gives the same keys on every machine.
    pub fn new(seed: u64) -> Self {
        Self { present_start: scramble(seed), absent_start: scramble(!seed) }
    }

    /// The `index`-th key to store.
    #[inline]
    pub fn present(&self, index: u64) -> [u8; 16] {
        let number = permute(self.present_start.wrapping_add(index));
        hex_key(number << 1)
    }

    /// The `index`-th key that is never stored.
    #[inline]
    pub fn absent(&self, index: u64) -> [u8; 16] {
        let number = permute(self.absent_start.wrapping_add(index));
        Self::absent_at(number << 1)
    }

    /// The absent key at `position` in the key range, which runs from 0 to `u64::MAX`. With
    /// [`Chooser::hot_range`](crate::lab::Chooser::hot_range), it aims lookups at a part of that range.
    #[inline]
    pub fn absent_at(position: u64) -> [u8; 16] {
        hex_key(position | 1)
    }
}

/// Shuffles the 63-bit numbers. Each step can be undone, so no two give the same result.
#[inline]
fn permute(mut number: u64) -> u64 {
    for multiplier in MULTIPLIERS {
        number = number.wrapping_mul(multiplier) & LOW_63_BITS;
        number ^= number >> 31;
    }
    number
}

/// The digits of `number`, highest first, so that keys sort as their numbers do.
#[inline]
pub fn hex_key(number: u64) -> Key {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";

    std::array::from_fn(|index| {
        let digit = (number >> (60 - 4 * index)) & 0xf;
        DIGITS[digit as usize]
    })
}
