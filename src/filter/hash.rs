//! The one hash that every filter probes with, and the integer mixing that the filters share.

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

    /// Hashes a row: the leading part of a key that a prefix rule picks.
    #[inline]
    pub(crate) fn of_row(row: &[u8]) -> Self {
        Self::seeded(row, ROW_SEED)
    }

    /// Replaces `high` with a function of `low`. A large table's filter is built from such
    /// hashes, so that its builder need keep only eight bytes for each key.
    #[inline]
    pub(crate) fn narrowed(self) -> Self {
        Self { high: fold(self.low, 0xd6e8_feb8_6659_fd93), ..self }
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
    let product = u128::from(hash) * u128::from(len);
    (product >> 64) as u64
}

/// Multiplies to 128 bits and xors the halves, so that every bit of `value` reaches every bit of
/// the result.
#[inline]
pub(super) fn fold(value: u64, multiplier: u64) -> u64 {
    let product = u128::from(value) * u128::from(multiplier);
    let low = product as u64;
    let high = (product >> 64) as u64;
    low ^ high
}

/// Spreads a counter's values over all 64 bits. No two values give the same result.
#[inline]
pub(crate) fn scramble(counter: u64) -> u64 {
    let mut mixed = counter.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^= mixed >> 32;
    mixed = mixed.wrapping_mul(0xd6e8_feb8_6659_fd93);
    mixed ^ (mixed >> 32)
}

/// The hashes of a range of numbers, as keys for tests.
#[cfg(test)]
pub(super) fn test_hashes(keys: std::ops::Range<u64>) -> Vec<KeyHash> {
    keys.map(|key| KeyHash::of(key.to_le_bytes())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// SMHasher hashes 256 keys of rising length, each with its own seed, and then their hashes.
    #[test]
    fn the_hash_gives_smhashers_check_value() {
        let key: Vec<u8> = (0..=255).collect();
        let mut hashes = Vec::new();
        for len in 0..256 {
            let hash = KeyHash::seeded(&key[..len], 256 - len as u32);
            hashes.extend(hash.low.to_le_bytes());
            hashes.extend(hash.high.to_le_bytes());
        }
        assert_eq!(KeyHash::of(hashes).low as u32, 0x6384_ba69);
    }

    #[test]
    fn keys_and_rows_keep_their_golden_hashes() {
        let hash = |low, high| KeyHash { low, high };
        assert_eq!(KeyHash::of(""), hash(0, 0));
        assert_eq!(KeyHash::of("hello"), hash(0xcbd8_a7b3_41bd_9b02, 0x5b1e_906a_48ae_1d19));
        assert_eq!(
            KeyHash::of(b"\xff\x80caf\xc3\xa9"),
            hash(0x2eaa_7242_28db_e171, 0x423b_de12_5547_fc90)
        );
        assert_eq!(KeyHash::of_row(b"user/"), hash(0xbd34_b29a_026c_90b6, 0xb977_a12a_662d_38f8));
    }
}
