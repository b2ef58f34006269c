//! A filter whose kind is known only at run time, and what its bits reveal.

use super::counting::CountingFilter;
use crate::base::error::Result;
use crate::filter::bloom::BloomFilter;
use crate::filter::bloom::classic::ClassicFilter;
use crate::filter::bloom::hashing::Hashing;
use crate::filter::bloom::shape::{Kind, Shape};
use crate::filter::bloom::sizing::Sizing;
use crate::filter::bloom::theory::{classic_keys, line_keys};
use crate::filter::line::Line;

/// A filter of any kind: what a filter file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Filter {
    /// The cache-line Bloom filter.
    Bloom(BloomFilter),
    /// The textbook Bloom filter.
    Classic(ClassicFilter),
    /// The counting Bloom filter.
    Counting(CountingFilter),
}

/// A filter's parameters, and estimates from the bits that are set.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Its kind.
    pub kind: Kind,
    /// How it hashes keys.
    pub hashing: Hashing,
    /// Its bits, or a counting filter's counters.
    pub bits: u64,
    /// The positions set for each key.
    pub probes: u32,
    /// The size of its array.
    pub memory_bytes: u64,
    /// Insertions less removals. A key inserted twice counts twice.
    pub insertions: u64,
    /// The share of its bits or counters that are not zero.
    pub fill: f64,
    /// The distinct keys that would give this fill. `None` if every bit is set.
    pub estimated_keys: Option<u64>,
    /// The chance that an absent key finds all its bits set.
    pub false_positive_rate: f64,
}

impl Filter {
    /// An empty filter. Fails if the sizing makes no sense, or its memory cannot be had.
    pub fn new(kind: Kind, sizing: Sizing) -> Result<Self> {
        match kind {
            Kind::Bloom => BloomFilter::new(sizing).map(Self::Bloom),
            Kind::Classic => ClassicFilter::new(sizing).map(Self::Classic),
            Kind::Counting => CountingFilter::new(sizing).map(Self::Counting),
        }
    }

    /// Its kind.
    pub fn kind(&self) -> Kind {
        self.shape().kind
    }

    /// Adds a key.
    #[inline]
    pub fn insert(&mut self, key: impl AsRef<[u8]>) {
        match self {
            Self::Bloom(filter) => filter.insert(key),
            Self::Classic(filter) => filter.insert(key),
            Self::Counting(filter) => filter.insert(key),
        }
    }

    /// Whether the key may have been inserted.
    #[inline]
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        match self {
            Self::Bloom(filter) => filter.contains(key),
            Self::Classic(filter) => filter.contains(key),
            Self::Counting(filter) => filter.contains(key),
        }
    }

    /// Becomes the union of both filters. If their parameters differ, it changes nothing, and the
    /// error names the difference.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        match (self, other) {
            (Self::Bloom(ours), Self::Bloom(theirs)) => ours.merge(theirs),
            (Self::Classic(ours), Self::Classic(theirs)) => ours.merge(theirs),
            (Self::Counting(ours), Self::Counting(theirs)) => ours.merge(theirs),
            (ours, theirs) => ours.shape().check_matches(theirs.shape()),
        }
    }

    /// Reads the whole array to tell how full the filter is.
    pub fn summary(&self) -> Summary {
        let shape = self.shape();
        let (fill, keys, false_positive_rate) = self.fill_keys_and_rate();
        Summary {
            kind: shape.kind,
            hashing: self.hashing(),
            bits: shape.bits,
            probes: shape.probes,
            memory_bytes: shape.array_bytes(),
            insertions: shape.keys,
            fill,
            estimated_keys: keys.is_finite().then(|| keys.round() as u64),
            false_positive_rate,
        }
    }

    fn fill_keys_and_rate(&self) -> (f64, f64, f64) {
        let Shape { bits, probes, .. } = self.shape();
        let set_bits: u64 = match self {
            Self::Bloom(BloomFilter { lines, .. }) => {
                let count = lines.len() as f64;
                let fill = lines.iter().map(Line::fill).sum::<f64>() / count;
                let rates = lines.iter().map(|line| line.false_positive_rate(probes));
                let keys = line_keys(fill, lines.len() as u64, probes);
                return (fill, keys, rates.sum::<f64>() / count);
            }
            Self::Classic(filter) => filter.words.iter().map(|w| u64::from(w.count_ones())).sum(),
            Self::Counting(filter) => (0..bits).map(|at| filter.counter(at).min(1)).sum(),
        };
        let fill = set_bits.min(bits) as f64 / bits as f64;
        (fill, classic_keys(fill, bits, probes), fill.powi(probes as i32))
    }

    pub(in crate::filter) fn shape(&self) -> Shape {
        match self {
            Self::Bloom(filter) => filter.shape,
            Self::Classic(filter) => filter.shape,
            Self::Counting(filter) => filter.shape,
        }
    }

    pub(in crate::filter) fn hashing(&self) -> Hashing {
        if let Self::Classic(filter) = self { filter.hashing() } else { Hashing::default() }
    }
}

impl From<BloomFilter> for Filter {
    fn from(filter: BloomFilter) -> Self {
        Self::Bloom(filter)
    }
}

impl From<ClassicFilter> for Filter {
    fn from(filter: ClassicFilter) -> Self {
        Self::Classic(filter)
    }
}

impl From<CountingFilter> for Filter {
    fn from(filter: CountingFilter) -> Self {
        Self::Counting(filter)
    }
}
