//! The textbook Bloom filter.

use super::array::{self, Array};
use super::hashing::{Functions, Hashing, positions};
use super::shape::{Kind, Shape, check_same};
use super::sizing::Sizing;
use crate::base::error::{Malformed, Result};
use crate::filter::hash::KeyHash;
use crate::filter::machine::prefetch;

/// Seven of eight absent keys are turned away by this many probes.
const PREFETCHED_PROBES: usize = 3;

/// The textbook Bloom filter: `k` probes anywhere in `m` bits.
///
/// ```
/// use skipstone::filter::{ClassicFilter, Sizing};
///
/// let mut seen = ClassicFilter::new(Sizing::false_positive_rate(1_000, 0.01))?;
/// seen.insert("apple");
/// assert!(seen.contains("apple"));
/// assert_eq!(seen.probes(), 7);
/// # Ok::<(), skipstone::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ClassicFilter {
    pub(in crate::filter) shape: Shape,
    pub(in crate::filter) words: Array<u64>,
    /// `None` for the default hashing, which needs only a [`KeyHash`].
    functions: Option<Functions>,
}

impl ClassicFilter {
    /// An empty filter. Fails if the sizing makes no sense, or its memory cannot be had.
    pub fn new(sizing: Sizing) -> Result<Self> {
        Self::with_hashing(sizing, Hashing::default())
    }

    /// Like [`new`](Self::new), with other hash functions.
    pub fn with_hashing(sizing: Sizing, hashing: Hashing) -> Result<Self> {
        let shape = sizing.empty_shape(Kind::Classic)?;
        Ok(Self::from_parts(shape, hashing, Array::zeroed(shape.array_bytes())?))
    }

    /// Adds a key.
    #[inline]
    pub fn insert(&mut self, key: impl AsRef<[u8]>) {
        if let Some(functions) = &self.functions {
            functions.all(key.as_ref(), self.shape, |bit| {
                set(&mut self.words.0, bit);
                true
            });
        } else {
            self.set_bits(KeyHash::of(key));
        }
        self.shape.add_keys(1);
    }

    /// Whether the key may have been inserted.
    #[inline]
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        match &self.functions {
            Some(functions) => functions.all(key.as_ref(), self.shape, |bit| self.is_set(bit)),
            None => self.contains_hash(KeyHash::of(key)),
        }
    }

    /// Whether the key with this hash may have been inserted. With any but the default
    /// [`Hashing`] the hash tells nothing, so the answer is always yes.
    #[inline]
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        self.functions.is_some() || positions(hash, self.shape).all(|bit| self.is_set(bit))
    }

    /// Adds all the keys of `other`. Fails, and changes nothing, if the bits, probes or hashing
    /// differ.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.shape.check_matches(other.shape)?;
        check_same("hashing", self.hashing(), other.hashing())?;
        self.words.0.iter_mut().zip(other.words.iter()).for_each(|(ours, theirs)| *ours |= theirs);
        self.shape.add_keys(other.shape.keys);
        Ok(())
    }

    /// The bits set for each key.
    pub fn probes(&self) -> u32 {
        self.shape.probes
    }

    /// The size of the bit array.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.words)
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
        let shape = Shape::for_table(Kind::Classic, count, bits_per_key, 64);
        let words = Array(vec![0; (shape.bits / 64) as usize]);
        let mut filter = Self::from_parts(shape, Hashing::default(), words);
        // No store waits for another, so the processor overlaps the cache misses by itself.
        hashes.for_each(|hash| filter.set_bits(hash));
        filter
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        for bit in positions(hash, self.shape).take(PREFETCHED_PROBES) {
            prefetch(&self.words[(bit / 64) as usize]);
        }
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        debug_assert!(self.functions.is_none(), "tables use the default hashing");
        self.shape.encode(out);
        array::encode(&self.words, out);
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (shape, words) = Shape::decode(Kind::Classic, bytes)?;
        Ok(Self::from_parts(shape, Hashing::default(), Array::decode(words)))
    }

    pub(in crate::filter) fn from_parts(shape: Shape, hashing: Hashing, words: Array<u64>) -> Self {
        let is_default = hashing == Hashing::default();
        let functions = (!is_default).then(|| Functions::draw(hashing, shape.probes));
        Self { shape, words, functions }
    }

    pub(in crate::filter) fn hashing(&self) -> Hashing {
        self.functions.as_ref().map(|functions| functions.hashing).unwrap_or_default()
    }

    #[inline]
    fn set_bits(&mut self, hash: KeyHash) {
        positions(hash, self.shape).for_each(|bit| set(&mut self.words.0, bit));
    }

    #[inline]
    fn is_set(&self, bit: u64) -> bool {
        self.words[(bit / 64) as usize] >> (bit % 64) & 1 == 1
    }
}

#[inline]
fn set(words: &mut [u64], bit: u64) {
    words[(bit / 64) as usize] |= 1 << (bit % 64);
}
