//! The counting Bloom filter.

use crate::base::error::Result;
use crate::filter::bloom::array::Array;
use crate::filter::bloom::hashing::positions;
use crate::filter::bloom::shape::{Kind, Shape};
use crate::filter::bloom::sizing::Sizing;
use crate::filter::hash::KeyHash;

/// A counter that reaches this has lost count, and stays there.
const SATURATED: u64 = 15;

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
    pub(in crate::filter) shape: Shape,
    pub(in crate::filter) words: Array<u64>,
}

impl CountingFilter {
    /// An empty filter, with a counter for each of the sizing's bits. Fails if the sizing makes
    /// no sense, or its memory cannot be had.
    pub fn new(sizing: Sizing) -> Result<Self> {
        let shape = sizing.empty_shape(Kind::Counting)?;
        Ok(Self { shape, words: Array::zeroed(shape.array_bytes())? })
    }

    /// Adds a key. One that is added twice stays until it is removed twice.
    pub fn insert(&mut self, key: impl AsRef<[u8]>) {
        positions(KeyHash::of(key), self.shape).for_each(|at| self.update(at, |count| count + 1));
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
        positions(hash, self.shape).for_each(|at| self.update(at, |count| count.saturating_sub(1)));
        self.shape.keys = self.shape.keys.saturating_sub(1);
        true
    }

    /// Whether the key may have been inserted more often than removed.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        self.contains_hash(KeyHash::of(key))
    }

    /// Like [`contains`](Self::contains), for the key with this hash.
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        positions(hash, self.shape).all(|at| self.counter(at) > 0)
    }

    /// Adds all the insertions of `other`. Fails, and changes nothing, if the counters or probes
    /// differ in number.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.shape.check_matches(other.shape)?;
        (0..self.shape.bits).for_each(|at| self.update(at, |count| count + other.counter(at)));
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

    pub(in crate::filter) fn counter(&self, at: u64) -> u64 {
        self.words[(at / 16) as usize] >> (at % 16 * 4) & SATURATED
    }

    fn update(&mut self, at: u64, change: impl FnOnce(u64) -> u64) {
        let old = self.counter(at);
        let new = if old == SATURATED { old } else { change(old).min(SATURATED) };
        self.words.0[(at / 16) as usize] ^= (old ^ new) << (at % 16 * 4);
    }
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
        let (mut surplus, mut denied) = (0, false);
        for at in positions(KeyHash::of(key), shape) {
            let (ours, theirs) = (self.ours.counter(at), self.theirs.counter(at));
            if ours == 0 {
                return false;
            }
            surplus += u32::from(ours > theirs || ours == SATURATED);
            denied |= theirs == 0;
        }
        // A vote, since a key that only the other holds can cancel the surplus of any one counter.
        denied || 2 * surplus >= shape.probes
    }
}
