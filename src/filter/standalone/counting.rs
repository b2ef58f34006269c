//! The counting Bloom filter.

use crate::base::error::Result;
use crate::filter::bloom::{
    Array, COUNTER_BITS, Kind, Occupancy, Shape, Sizing, default_positions,
};
use crate::filter::hash::KeyHash;

const COUNTERS_PER_WORD: u64 = 64 / COUNTER_BITS;
const COUNTER_MASK: u64 = (1 << COUNTER_BITS) - 1;
/// A counter that reaches this has lost count, and stays there.
const SATURATED: u64 = COUNTER_MASK;

/// A classic filter with a 4-bit counter in place of each bit, so that keys can be removed.
///
/// ```
/// use skipstone::filter::{CountingFilter, Sizing};
///
/// let mut cached = CountingFilter::new(Sizing::false_positive_rate(1_000, 0.01))?;
/// cached.insert("apple");
/// cached.insert("pear");
/// cached.remove("apple");
/// assert!(!cached.contains("apple") && cached.contains("pear"));
/// # Ok::<(), skipstone::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct CountingFilter {
    shape: Shape,
    words: Array<u64>,
}

impl CountingFilter {
    /// An empty filter, with a counter for each of the sizing's bits. Fails if the sizing makes
    /// no sense, or its memory cannot be had.
    pub fn new(sizing: Sizing) -> Result<Self> {
        let shape = sizing.empty_shape(Kind::Counting)?;
        let words = Array::zeroed(shape.array_bytes())?;
        Ok(Self::from_parts(shape, words))
    }

    /// Adds a key. One that is added twice stays until it is removed twice.
    pub fn insert(&mut self, key: impl AsRef<[u8]>) {
        for position in default_positions(KeyHash::of(key), self.shape) {
            self.update(position, |count| count + 1);
        }
        self.shape.add_keys(1);
    }

    /// Takes back one insertion. Returns false, and changes nothing, if the key is surely absent.
    ///
    /// Remove only what was inserted: removing a false positive can hide other keys.
    pub fn remove(&mut self, key: impl AsRef<[u8]>) -> bool {
        let hash = KeyHash::of(key);
        if !self.contains_hash(hash) {
            return false;
        }

        for position in default_positions(hash, self.shape) {
            self.update(position, |count| count.saturating_sub(1));
        }
        self.shape.keys = self.shape.keys.saturating_sub(1);
        true
    }

    /// Whether the key may have been inserted more often than removed.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        self.contains_hash(KeyHash::of(key))
    }

    /// Like [`contains`](Self::contains), for the key with this hash.
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        default_positions(hash, self.shape).all(|position| self.counter(position) > 0)
    }

    /// Adds all the insertions of `other`. Fails, and changes nothing, if the counters or probes
    /// differ in number.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.shape.check_matches(other.shape)?;

        for position in 0..self.shape.bits {
            self.update(position, |count| count + other.counter(position));
        }
        self.shape.add_keys(other.shape.keys);
        Ok(())
    }

    /// Tells which of this filter's keys `other` may lack. Fails as [`merge`](Self::merge) does.
    ///
    /// ```
    /// use skipstone::filter::{CountingFilter, Sizing};
    ///
    /// let mut ours = CountingFilter::new(Sizing::bits_per_key(1_000, 10.0))?;
    /// ours.insert("shared");
    /// let theirs = ours.clone();
    /// ours.insert("new");
    ///
    /// let to_send = ours.difference(&theirs)?;
    /// assert!(to_send.contains("new") && !to_send.contains("shared"));
    /// # Ok::<(), skipstone::Error>(())
    /// ```
    pub fn difference<'a>(&'a self, other: &'a Self) -> Result<Difference<'a>> {
        self.shape.check_matches(other.shape)?;
        Ok(Difference { ours: self, theirs: other })
    }

    /// The counters raised for each key.
    pub fn probes(&self) -> u32 {
        self.shape.probes
    }

    /// The size of the counters.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.words)
    }

    /// The rate that theory expects for the keys held, if they are distinct.
    pub fn false_positive_rate(&self) -> f64 {
        self.shape.false_positive_rate()
    }

    pub(super) fn from_parts(shape: Shape, words: Array<u64>) -> Self {
        Self { shape, words }
    }

    pub(super) fn shape(&self) -> Shape {
        self.shape
    }

    pub(super) fn words(&self) -> &[u64] {
        &self.words
    }

    /// Reads the whole array.
    pub(super) fn occupancy(&self) -> Occupancy {
        let positions = 0..self.shape.bits;
        let used = positions.map(|position| u64::from(self.counter(position) > 0)).sum();
        self.shape.classic_occupancy(used)
    }

    fn counter(&self, position: u64) -> u64 {
        (self.words[word_index(position)] >> shift_in_word(position)) & COUNTER_MASK
    }

    /// Changes a counter, unless it is saturated.
    fn update(&mut self, position: u64, change: impl FnOnce(u64) -> u64) {
        let old = self.counter(position);
        let new = if old == SATURATED { old } else { change(old).min(SATURATED) };

        let changed_bits = old ^ new;
        self.words[word_index(position)] ^= changed_bits << shift_in_word(position);
    }
}

fn word_index(position: u64) -> usize {
    (position / COUNTERS_PER_WORD) as usize
}

fn shift_in_word(position: u64) -> u64 {
    position % COUNTERS_PER_WORD * COUNTER_BITS
}

/// One [`CountingFilter`] less another, from [`CountingFilter::difference`].
///
/// The keys that both hold cancel, so the closer two replicas are, the fewer mistakes it makes.
/// It finds every key that the other filter denies, and nearly all that it wrongly admits: all of
/// them, if the other has no keys of its own.
#[derive(Clone, Copy, Debug)]
pub struct Difference<'a> {
    ours: &'a CountingFilter,
    theirs: &'a CountingFilter,
}

impl Difference<'_> {
    /// Whether the first filter may hold the key, and the other may lack it.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        let shape = self.ours.shape;
        let mut higher_counters = 0;
        let mut theirs_denies = false;
        for position in default_positions(KeyHash::of(key), shape) {
            let ours = self.ours.counter(position);
            let theirs = self.theirs.counter(position);
            if ours == 0 {
                return false;
            }
            // A saturated counter has lost count, and so may be the higher one.
            higher_counters += u32::from(ours > theirs || ours == SATURATED);
            theirs_denies |= theirs == 0;
        }

        // Half of the counters are enough, because a key that only the other filter holds can
        // cancel the difference in any one of them.
        theirs_denies || 2 * higher_counters >= shape.probes
    }
}
