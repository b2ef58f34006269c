//! A filter whose kind is known only at run time, and what its bits reveal.

use super::counting::CountingFilter;
use crate::base::error::Result;
use crate::filter::bloom::{BloomFilter, ClassicFilter, Hashing, Kind, Shape, Sizing};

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
            // The kinds differ, and the check says how.
            (ours, theirs) => ours.shape().check_matches(theirs.shape()),
        }
    }

    /// Reads the whole array to tell how full the filter is.
    pub fn summary(&self) -> Summary {
        let occupancy = match self {
            Self::Bloom(filter) => filter.occupancy(),
            Self::Classic(filter) => filter.occupancy(),
            Self::Counting(filter) => filter.occupancy(),
        };
        let estimated_keys = if occupancy.estimated_keys.is_finite() {
            Some(occupancy.estimated_keys.round() as u64)
        } else {
            None
        };

        let shape = self.shape();
        Summary {
            kind: shape.kind,
            hashing: self.hashing(),
            bits: shape.bits,
            probes: shape.probes,
            memory_bytes: shape.array_bytes(),
            insertions: shape.keys,
            fill: occupancy.fill,
            estimated_keys,
            false_positive_rate: occupancy.false_positive_rate,
        }
    }

    pub(super) fn shape(&self) -> Shape {
        match self {
            Self::Bloom(filter) => filter.shape(),
            Self::Classic(filter) => filter.shape(),
            Self::Counting(filter) => filter.shape(),
        }
    }

    pub(super) fn hashing(&self) -> Hashing {
        match self {
            Self::Classic(filter) => filter.hashing(),
            Self::Bloom(_) | Self::Counting(_) => Hashing::default(),
        }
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
