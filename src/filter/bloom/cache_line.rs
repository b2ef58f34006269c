//! The cache-line Bloom filter.

use super::array::{self, Array};
use super::shape::{Kind, Shape};
use super::sizing::Sizing;
use crate::base::error::{Malformed, Result};
use crate::filter::hash::{KeyHash, reduce};
use crate::filter::line::{LINE_BITS, Line, Rounds};
use crate::filter::machine::{Instructions, prefetch};

/// How many keys ahead a bulk build asks for its cache lines.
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
    pub(in crate::filter) shape: Shape,
    pub(in crate::filter) lines: Array<Line>,
    rounds: Rounds,
    instructions: Instructions,
}

impl BloomFilter {
    /// An empty filter. Fails if the sizing makes no sense, or its memory cannot be had.
    pub fn new(sizing: Sizing) -> Result<Self> {
        let shape = sizing.empty_shape(Kind::Bloom)?;
        Ok(Self::from_parts(shape, Array::zeroed(shape.array_bytes())?))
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
        let line = &self.lines[self.line_of(hash)];
        self.rounds.all(hash, |half, probed| self.instructions.all_set(line, half, probed))
    }

    /// Adds all the keys of `other`. Fails, and changes nothing, if the bits or probes differ.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.shape.check_matches(other.shape)?;
        for (ours, theirs) in self.lines.0.iter_mut().zip(other.lines.iter()) {
            ours.0.iter_mut().zip(theirs.0).for_each(|(ours, theirs)| *ours |= theirs);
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

    pub(crate) fn from_hashes(
        count: usize,
        hashes: impl Iterator<Item = KeyHash>,
        bits_per_key: f64,
    ) -> Self {
        let shape = Shape::for_table(Kind::Bloom, count, bits_per_key, LINE_BITS);
        let lines = vec![Line::default(); (shape.bits / LINE_BITS) as usize];
        let mut filter = Self::from_parts(shape, Array(lines));
        let mut waiting = [None; PREFETCH_KEYS];
        hashes.enumerate().for_each(|(at, hash)| {
            filter.prefetch(hash);
            if let Some(earlier) = waiting[at % PREFETCH_KEYS].replace(hash) {
                filter.set_bits(earlier);
            }
        });
        waiting.into_iter().flatten().for_each(|hash| filter.set_bits(hash));
        filter
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        prefetch(&self.lines[self.line_of(hash)]);
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        self.shape.encode(out);
        array::encode(&self.lines, out);
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (shape, lines) = Shape::decode(Kind::Bloom, bytes)?;
        Ok(Self::from_parts(shape, Array::decode(lines)))
    }

    pub(in crate::filter) fn from_parts(shape: Shape, lines: Array<Line>) -> Self {
        Self {
            shape,
            lines,
            rounds: Rounds::new(shape.probes),
            instructions: Instructions::detect(),
        }
    }

    #[inline]
    fn set_bits(&mut self, hash: KeyHash) {
        let line = self.line_of(hash);
        self.rounds.all(hash, |half, probed| {
            self.instructions.set(&mut self.lines.0[line], half, probed);
            true
        });
    }

    #[inline]
    fn line_of(&self, hash: KeyHash) -> usize {
        reduce(hash.low, self.lines.len() as u64) as usize
    }
}
