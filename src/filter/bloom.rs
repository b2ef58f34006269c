//! The cache-line Bloom filter.

use super::hash::{KeyHash, reduce};
use super::line::{LINE_BITS, Line, MAX_PROBES};
use super::theory;
use super::vector::{Prober, prefetch};
use crate::encoding::{Decoder, Encode};
use crate::error::Malformed;

/// A Bloom filter with all of a key's probes in one 64-byte cache line.
#[derive(Clone)]
pub struct BloomFilter {
    lines: Vec<Line>,
    probes: u32,
    keys: u64,
    prober: Prober,
}

impl BloomFilter {
    pub(crate) fn from_hashes(hashes: &[KeyHash], bits_per_key: f64) -> Self {
        let lines = (hashes.len() as f64 * bits_per_key / LINE_BITS as f64).ceil().max(1.0);
        let mut filter = Self {
            lines: vec![Line::default(); lines as usize],
            probes: theory::best_line_probes(bits_per_key),
            keys: hashes.len() as u64,
            prober: Prober::fastest(),
        };
        for (at, &hash) in hashes.iter().enumerate() {
            if let Some(&later) = hashes.get(at + 16) {
                filter.prefetch(later);
            }
            let line = filter.line_of(hash);
            filter.lines[line].insert(hash.high, filter.probes);
        }
        filter
    }

    /// Whether the key with this hash may have been inserted.
    #[inline]
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        self.prober.contains(&self.lines[self.line_of(hash)], hash.high, self.probes)
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        prefetch(&self.lines[self.line_of(hash)]);
    }

    /// The size of the bit array.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.lines)
    }

    /// The rate that theory expects for the keys inserted.
    pub fn false_positive_rate(&self) -> f64 {
        theory::line_rate(self.keys, self.lines.len() as u64, self.probes)
    }

    /// The bits set for each key.
    pub fn probes(&self) -> u32 {
        self.probes
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.keys);
        out.put_varint(self.lines.len() as u64 * LINE_BITS);
        out.push(self.probes as u8);
        out.extend(self.lines.iter().flat_map(|line| line.0).flat_map(u32::to_le_bytes));
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let (keys, bits, probes) = (input.varint()?, input.varint()?, input.u8()?.into());
        let (lines, rest) = input.rest().as_chunks::<64>();
        if bits == 0 || bits != lines.len() as u64 * LINE_BITS || !rest.is_empty() {
            return Err(Malformed("a filter's size does not match its bits"));
        }
        if !(1..=MAX_PROBES).contains(&probes) {
            return Err(Malformed("a filter's probe count is out of range"));
        }
        let line = |bytes: &[u8; 64]| {
            Line(std::array::from_fn(|word| u32::from_le_bytes(bytes.as_chunks().0[word])))
        };
        let lines = lines.iter().map(line).collect();
        Ok(Self { lines, probes, keys, prober: Prober::fastest() })
    }

    #[inline]
    fn line_of(&self, hash: KeyHash) -> usize {
        reduce(hash.low, self.lines.len() as u64) as usize
    }
}
