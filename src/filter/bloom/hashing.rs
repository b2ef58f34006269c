//! The choice of hash functions for a classic filter.

use std::fmt::{self, Display};

/// A family of hash functions. It displays as `murmur3`, `fnv1a`, `2-wise` or `3-wise`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HashFamily {
    /// MurmurHash3, x64, 128 bits.
    #[default]
    Murmur3,
    /// FNV-1a, 64 bits.
    Fnv1a,
    /// (ax + b) mod p, where p is 2^61 − 1 and x is the key as a polynomial mod p.
    TwoWise,
    /// (ax² + bx + c) mod p, likewise.
    ThreeWise,
}

impl Display for HashFamily {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Murmur3 => "murmur3",
            Self::Fnv1a => "fnv1a",
            Self::TwoWise => "2-wise",
            Self::ThreeWise => "3-wise",
        })
    }
}

/// How a [`ClassicFilter`](crate::filter::ClassicFilter) finds a key's positions.
///
/// The default, double hashing from one MurmurHash3, is the one to use. The others are for
/// experiments, and are left as the textbook gives them, with their weaknesses.
///
/// ```
/// use skipstone::filter::{ClassicFilter, HashFamily, Hashing, Sizing};
///
/// let hashing = Hashing::independent(HashFamily::TwoWise).seed(7);
/// let mut filter = ClassicFilter::with_hashing(Sizing::bits(100, 800).probes(3), hashing)?;
/// filter.insert("apple");
/// assert!(filter.contains("apple"));
/// # Ok::<(), skipstone::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Hashing {
    /// Where the functions come from.
    pub family: HashFamily,
    /// Whether each probe has its own function, in place of double hashing.
    pub independent: bool,
    /// Which functions are drawn from the family.
    pub seed: u32,
}

impl Hashing {
    /// Probe `i` comes from h₀ + i·h₁: two hashes, however many probes.
    pub fn double(family: HashFamily) -> Self {
        Self { family, independent: false, seed: 0 }
    }

    /// Each probe has a hash function of its own.
    pub fn independent(family: HashFamily) -> Self {
        Self { family, independent: true, seed: 0 }
    }

    /// Draws other functions from the family. The default is 0.
    #[must_use]
    pub fn seed(self, seed: u32) -> Self {
        Self { seed, ..self }
    }
}

impl Display for Hashing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.independent { "independent hashes" } else { "double hashing" };
        write!(f, "{} ({scheme}, seed {})", self.family, self.seed)
    }
}
