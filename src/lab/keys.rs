//! Keys and values that are worked out from a number, so that none need be kept.

use crate::filter::scramble;

const LOW_63_BITS: u64 = u64::MAX >> 1;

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
/// let (keys, mut value) = (Keys::new(7), [0; 100]);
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
        hex(permute(self.present_start.wrapping_add(index)) << 1)
    }

    /// The `index`-th key that is never stored.
    #[inline]
    pub fn absent(&self, index: u64) -> [u8; 16] {
        Self::absent_at(permute(self.absent_start.wrapping_add(index)) << 1)
    }

    /// The absent key at `position` in the key range, which runs from 0 to `u64::MAX`. With
    /// [`Chooser::hot_range`](super::Chooser::hot_range), it aims lookups at a part of that range.
    #[inline]
    pub fn absent_at(position: u64) -> [u8; 16] {
        hex(position | 1)
    }
}

/// Fills `value` with incompressible bytes that depend on `key` alone.
#[inline]
pub fn fill_value(key: impl AsRef<[u8]>, value: &mut [u8]) {
    let mut words = value_words(key.as_ref());
    let (whole, rest) = value.as_chunks_mut();
    whole.fill_with(&mut words);
    rest.copy_from_slice(&words()[..rest.len()]);
}

/// Whether [`fill_value`] gives `value` for `key`. The length is the caller's to check.
#[inline]
pub fn is_value(key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> bool {
    let mut words = value_words(key.as_ref());
    let (whole, rest) = value.as_ref().as_chunks();
    whole.iter().all(|word| *word == words()) && words().starts_with(rest)
}

#[inline]
fn value_words(key: &[u8]) -> impl FnMut() -> [u8; 8] {
    let word = |bytes: &[u8]| bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let mut state = key.chunks(8).fold(key.len() as u64, |sum, part| scramble(sum ^ word(part)));
    move || {
        state = state.wrapping_add(1);
        scramble(state).to_le_bytes()
    }
}

/// Shuffles the 63-bit numbers. Each step can be undone, so no two meet.
#[inline]
fn permute(number: u64) -> u64 {
    let round = |number: u64, odd: u64| {
        let product = number.wrapping_mul(odd) & LOW_63_BITS;
        product ^ product >> 31
    };
    [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93, 0xbf58_476d_1ce4_e5b9]
        .into_iter()
        .fold(number, round)
}

#[inline]
pub(super) fn hex(number: u64) -> [u8; 16] {
    std::array::from_fn(|at| b"0123456789abcdef"[(number >> (60 - 4 * at)) as usize % 16])
}
