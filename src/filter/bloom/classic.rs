//! The textbook Bloom filter.

use super::array::{Array, encode_elements};
use super::hashing::Hashing;
use super::positions::{HashFunctions, default_positions};
use super::shape::{Kind, Occupancy, Shape, check_same};
use super::sizing::Sizing;
use crate::base::encoding::Decoder;
use crate::base::error::{Malformed, Result};
use crate::filter::hash::KeyHash;
use crate::filter::machine::prefetch;

const WORD_BITS: u64 = 64;
/// Seven of eight absent keys are ruled out by this many probes.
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
    shape: Shape,
    words: Array<u64>,
    /// `None` for the default hashing, which needs only a [`KeyHash`].
    functions: Option<HashFunctions>,
}

impl ClassicFilter {
    /// An empty filter. Fails if the sizing makes no sense, or its memory cannot be had.
    pub fn new(sizing: Sizing) -> Result<Self> {
        Self::with_hashing(sizing, Hashing::default())
    }

    /// Like [`new`](Self::new), with other hash functions.
    pub fn with_hashing(sizing: Sizing, hashing: Hashing) -> Result<Self> {
        let shape = sizing.empty_shape(Kind::Classic)?;
        let words = Array::zeroed(shape.array_bytes())?;
        Ok(Self::from_parts(shape, hashing, words))
    }

    /// Adds a key.
    #[inline]
    pub fn insert(&mut self, key: impl AsRef<[u8]>) {
        if let Some(functions) = &self.functions {
            functions.all_positions(key.as_ref(), self.shape, |bit| {
                set_bit(&mut self.words, bit);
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
            Some(functions) => {
                functions.all_positions(key.as_ref(), self.shape, |bit| self.is_set(bit))
            }
            None => self.contains_hash(KeyHash::of(key)),
        }
    }

    /// Whether the key with this hash may have been inserted. With any but the default
    /// [`Hashing`] the hash tells nothing, so the answer is always yes.
    #[inline]
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        if self.functions.is_some() {
            return true;
        }
        default_positions(hash, self.shape).all(|bit| self.is_set(bit))
    }

    /// Adds all the keys of `other`. Fails, and changes nothing, if the bits, probes or hashing
    /// differ.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.shape.check_matches(other.shape)?;
        check_same("hashing", self.hashing(), other.hashing())?;

        for (ours, theirs) in self.words.iter_mut().zip(other.words.iter()) {
            *ours |= theirs;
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
        size_of_val(&*self.words)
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
        let shape = Shape::for_table(Kind::Classic, count, bits_per_key, WORD_BITS);
        let words = vec![0; (shape.bits / WORD_BITS) as usize];
        let mut filter = Self::from_parts(shape, Hashing::default(), Array::from(words));

        // No write to the array waits for another, so the processor overlaps the cache misses by
        // itself. `for_each` runs through chained and flattened iterators faster than a loop does.
        hashes.for_each(|hash| filter.set_bits(hash));
        filter
    }

    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        for bit in default_positions(hash, self.shape).take(PREFETCHED_PROBES) {
            prefetch(&self.words[(bit / WORD_BITS) as usize]);
        }
    }

    /// Appends the filter as a table stores it.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        debug_assert!(self.functions.is_none(), "tables use the default hashing");
        self.shape.encode(out);
        encode_elements(&self.words, out);
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let shape = Shape::decode(Kind::Classic, &mut input)?;
        Ok(Self::from_parts(shape, Hashing::default(), Array::decode(input.rest())))
    }

    pub(crate) fn from_parts(shape: Shape, hashing: Hashing, words: Array<u64>) -> Self {
        let functions = if hashing == Hashing::default() {
            None
        } else {
            Some(HashFunctions::draw(hashing, shape.probes))
        };
        Self { shape, words, functions }
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    pub(crate) fn words(&self) -> &[u64] {
        &self.words
    }

    pub(crate) fn hashing(&self) -> Hashing {
        match &self.functions {
            Some(functions) => functions.hashing,
            None => Hashing::default(),
        }
    }

    /// Reads the whole array.
    pub(crate) fn occupancy(&self) -> Occupancy {
        let set_bits = self.words.iter().map(|word| u64::from(word.count_ones())).sum();
        self.shape.classic_occupancy(set_bits)
    }

    #[inline]
    fn set_bits(&mut self, hash: KeyHash) {
        for bit in default_positions(hash, self.shape) {
            set_bit(&mut self.words, bit);
        }
    }

    #[inline]
    fn is_set(&self, bit: u64) -> bool {
        let word = self.words[(bit / WORD_BITS) as usize];
        (word >> (bit % WORD_BITS)) & 1 == 1
    }
}

#[inline]
fn set_bit(words: &mut [u64], bit: u64) {
    words[(bit / WORD_BITS) as usize] |= 1 << (bit % WORD_BITS);
}
