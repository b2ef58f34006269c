//! The one hash that every filter probes with.

/// The seed for whole keys.
pub(crate) const KEY_SEED: u32 = 0;
/// The seed for rows, so that a row is not mistaken for the key with the same bytes.
pub(crate) const ROW_SEED: u32 = 0x726f_7773;

/// A key's MurmurHash3 (x64, 128 bits). Hash a key once to ask many filters about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyHash {
    pub(crate) low: u64,
    pub(crate) high: u64,
}

impl KeyHash {
    /// Hashes a key.
    #[inline]
    pub fn of(key: impl AsRef<[u8]>) -> Self {
        Self::seeded(key.as_ref(), KEY_SEED)
    }

    #[inline]
    pub(crate) fn of_row(row: &[u8]) -> Self {
        Self::seeded(row, ROW_SEED)
    }

    #[inline]
    pub(crate) fn seeded(bytes: &[u8], seed: u32) -> Self {
        let hash = murmur3::murmur3_x64_128_of_slice(bytes, seed);
        Self { low: hash as u64, high: (hash >> 64) as u64 }
    }
}

/// Maps a uniform `hash` onto `0..len` by its leading bits, with no division.
#[inline]
pub(super) fn reduce(hash: u64, len: u64) -> u64 {
    ((u128::from(hash) * u128::from(len)) >> 64) as u64
}

/// Both halves of a 128-bit product, xored: every bit of `value` reaches every bit of the result.
#[inline]
pub(super) fn fold(value: u64, multiplier: u64) -> u64 {
    let product = u128::from(value) * u128::from(multiplier);
    product as u64 ^ (product >> 64) as u64
}
