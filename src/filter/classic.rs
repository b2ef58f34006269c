//! The textbook Bloom filter.

use super::hash::{KeyHash, fold, reduce};
use super::theory::{self, MAX_CLASSIC_PROBES};
use super::vector::prefetch;
use crate::encoding::{Decoder, Encode};
use crate::error::Malformed;

/// The textbook Bloom filter: `k` probes anywhere in `m` bits.
#[derive(Clone)]
pub struct ClassicFilter {
    words: Vec<u64>,
    bits: u64,
    probes: u32,
    keys: u64,
}

impl ClassicFilter {
    pub(crate) fn from_hashes(hashes: &[KeyHash], bits_per_key: f64) -> Self {
        let words = (hashes.len() as f64 * bits_per_key / 64.0).ceil().max(1.0) as usize;
        let mut filter = Self {
            words: vec![0; words],
            bits: words as u64 * 64,
            probes: theory::best_classic_probes(bits_per_key),
            keys: hashes.len() as u64,
        };
        for &hash in hashes {
            for bit in filter.positions(hash) {
                filter.words[(bit / 64) as usize] |= 1 << (bit % 64);
            }
        }
        filter
    }

    /// Whether the key with this hash may have been inserted.
    #[inline]
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        self.positions(hash).all(|bit| self.words[(bit / 64) as usize] >> (bit % 64) & 1 == 1)
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        self.positions(hash).take(3).for_each(|bit| prefetch(&self.words[(bit / 64) as usize]));
    }

    /// The size of the bit array.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.words)
    }

    /// The rate that theory expects for the keys inserted.
    pub fn false_positive_rate(&self) -> f64 {
        theory::classic_rate(self.keys, self.bits, self.probes)
    }

    /// The bits set for each key.
    pub fn probes(&self) -> u32 {
        self.probes
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.keys);
        out.put_varint(self.bits);
        out.push(self.probes as u8);
        out.extend(self.words.iter().flat_map(|word| word.to_le_bytes()));
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let (keys, bits, probes) = (input.varint()?, input.varint()?, input.u8()?.into());
        let (words, rest) = input.rest().as_chunks();
        if bits == 0 || bits.div_ceil(64) != words.len() as u64 || !rest.is_empty() {
            return Err(Malformed("a filter's size does not match its bits"));
        }
        if !(1..=MAX_CLASSIC_PROBES).contains(&probes) {
            return Err(Malformed("a filter's probe count is out of range"));
        }
        let words = words.iter().copied().map(u64::from_le_bytes).collect();
        Ok(Self { words, bits, probes, keys })
    }

    #[inline]
    fn positions(&self, hash: KeyHash) -> impl Iterator<Item = u64> + use<> {
        let bits = self.bits;
        (0..u64::from(self.probes)).map(move |probe| {
            let sum = hash.low.wrapping_add(probe.wrapping_mul(hash.high | 1));
            reduce(fold(sum ^ (sum >> 32), 0x9e37_79b9_7f4a_7c15), bits)
        })
    }
}
