//! The cache-line Bloom filter.

use super::array::{Array, encode_elements};
use super::shape::{Kind, Occupancy, Shape};
use super::sizing::Sizing;
use super::theory::line_keys;
use crate::base::encoding::Decoder;
use crate::base::error::{Malformed, Result};
use crate::filter::hash::{KeyHash, reduce};
use crate::filter::line::{LINE_BITS, Line, ProbeRounds};
use crate::filter::machine::{Instructions, prefetch};

/// How many keys ahead the builder of a table's filter prefetches cache lines.
const PREFETCH_KEYS: usize = 16;

/// A Bloom filter with all of a key's probes in one 64-byte cache line.
///
/// A lookup costs one cache miss and, where the processor has AVX2, a few vector instructions.
/// The price is a slightly higher rate than a [`ClassicFilter`](crate::filter::ClassicFilter)'s.
///
/// ```
/// use skipstone::filter::{BloomFilter, Sizing};
///
/// let mut seen = BloomFilter::new(Sizing::bits_per_key(1_000, 10.0))?;
/// seen.insert("apple");
/// assert!(seen.contains("apple"));
/// assert!(!seen.contains("pear"));
/// # Ok::<(), skipstone::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct BloomFilter {
    shape: Shape,
    lines: Array<Line>,
    rounds: ProbeRounds,
    instructions: Instructions,
}

impl BloomFilter {
    /// An empty filter. Fails if the sizing makes no sense, or its memory cannot be had.
    pub fn new(sizing: Sizing) -> Result<Self> {
        let shape = sizing.empty_shape(Kind::Bloom)?;
        let lines = Array::zeroed(shape.array_bytes())?;
        Ok(Self::from_parts(shape, lines))
    }

    /// Never uses vector instructions, so as to measure them. The answers are the same.
    #[must_use]
    pub fn portable(self) -> Self {
        Self { instructions: Instructions::PORTABLE, ..self }
    }

    /// Adds a key.
    #[inline]
    pub fn insert(&mut self, key: impl AsRef<[u8]>) {
        self.insert_hash(KeyHash::of(key));
    }

    /// Adds the key with this hash.
    #[inline]
    pub fn insert_hash(&mut self, hash: KeyHash) {
        self.set_bits(hash);
        self.shape.add_keys(1);
    }

    /// Whether the key may have been inserted.
    #[inline]
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        self.contains_hash(KeyHash::of(key))
    }

    /// Whether the key with this hash may have been inserted.
    #[inline]
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        let line = &self.lines[self.line_index(hash)];
        let mut all_set = true;
        self.rounds.for_each(hash, |round_hash, probed| {
            all_set &= self.instructions.all_set(line, round_hash, probed);
        });
        all_set
    }

    /// Adds all the keys of `other`. Fails, and changes nothing, if the bits or probes differ.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.shape.check_matches(other.shape)?;

        for (ours, theirs) in self.lines.iter_mut().zip(other.lines.iter()) {
            ours.merge(theirs);
        }
        self.shape.add_keys(other.shape.keys);
        Ok(())
    }

    /// The bits set for each key.
    pub fn probes(&self) -> u32 {
        self.shape.probes
    }

    /// The size of the bit array.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.lines)
    }

    /// The rate that theory expects for the keys inserted, if they were distinct.
    pub fn false_positive_rate(&self) -> f64 {
        self.shape.false_positive_rate()
    }

    /// Builds a table's filter from the hashes of its `count` keys.
    pub(crate) fn from_hashes(
        count: usize,
        hashes: impl Iterator<Item = KeyHash>,
        bits_per_key: f64,
    ) -> Self {
        let shape = Shape::for_table(Kind::Bloom, count, bits_per_key, LINE_BITS);
        let lines = vec![Line::default(); (shape.bits / LINE_BITS) as usize];
        let mut filter = Self::from_parts(shape, Array::from(lines));

        // Each hash waits in a ring while its line is fetched. `for_each` runs through chained
        // and flattened iterators faster than a `for` loop does.
        let mut waiting = [None; PREFETCH_KEYS];
        hashes.enumerate().for_each(|(index, hash)| {
            filter.prefetch(hash);
            if let Some(earlier) = waiting[index % PREFETCH_KEYS].replace(hash) {
                filter.set_bits(earlier);
            }
        });
        for &hash in waiting.iter().flatten() {
            filter.set_bits(hash);
        }
        filter
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        prefetch(&self.lines[self.line_index(hash)]);
    }

    /// Appends the filter as a table stores it.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        self.shape.encode(out);
        encode_elements(&self.lines, out);
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let shape = Shape::decode(Kind::Bloom, &mut input)?;
        Ok(Self::from_parts(shape, Array::decode(input.rest())))
    }

    pub(crate) fn from_parts(shape: Shape, lines: Array<Line>) -> Self {
        Self {
            shape,
            lines,
            rounds: ProbeRounds::new(shape.probes),
            instructions: Instructions::detect(),
        }
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    pub(crate) fn lines(&self) -> &[Line] {
        &self.lines
    }

    /// Reads the whole array.
    pub(crate) fn occupancy(&self) -> Occupancy {
        let probes = self.shape.probes;
        let line_count = self.lines.len();
        let fill = self.lines.iter().map(Line::fill).sum::<f64>() / line_count as f64;
        let line_rates = self.lines.iter().map(|line| line.false_positive_rate(probes));
        Occupancy {
            fill,
            estimated_keys: line_keys(fill, line_count as u64, probes),
            false_positive_rate: line_rates.sum::<f64>() / line_count as f64,
        }
    }

    #[inline]
    fn set_bits(&mut self, hash: KeyHash) {
        let index = self.line_index(hash);
        self.rounds.for_each(hash, |round_hash, probed| {
            self.instructions.set(&mut self.lines[index], round_hash, probed);
        });
    }

    #[inline]
    fn line_index(&self, hash: KeyHash) -> usize {
        reduce(hash.low, self.lines.len() as u64) as usize
    }
}
