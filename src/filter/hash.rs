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

    /// A hash that depends on `low` alone, so that a table being built keeps half as much.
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
    ((u128::from(hash) * u128::from(len)) >> 64) as u64
}

/// Both halves of a 128-bit product, xored: every bit of `value` reaches every bit of the result.
#[inline]
pub(super) fn fold(value: u64, multiplier: u64) -> u64 {
    let product = u128::from(value) * u128::from(multiplier);
    product as u64 ^ (product >> 64) as u64
}

/// Spreads a counter's values over all 64 bits, one-to-one.
#[inline]
pub fn scramble(counter: u64) -> u64 {
    let mixed = counter.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    mixed ^ mixed >> 32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(hash: KeyHash) -> Vec<u8> {
        [hash.low.to_le_bytes(), hash.high.to_le_bytes()].concat()
    }

    #[test]
    fn the_hash_gives_smhashers_check_value() {
        let key: Vec<u8> = (0..=255).collect();
        let hashes = (0..256).flat_map(|len| bytes(KeyHash::seeded(&key[..len], 256 - len as u32)));
        assert_eq!(KeyHash::of(hashes.collect::<Vec<_>>()).low as u32, 0x6384_ba69);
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
