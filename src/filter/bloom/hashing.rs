//! The ways in which a classic filter can turn a key into positions.

use std::fmt::{self, Display};

use super::shape::Shape;
use crate::filter::hash::{KeyHash, fold, reduce};

/// The modulus of the universal families, 2^61 − 1.
const PRIME: u64 = (1 << 61) - 1;
const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x0100_0000_01b3;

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

/// The positions of the default [`Hashing`].
///
/// Each sum is scrambled before it is reduced. Otherwise two keys with nearly the same start and
/// stride share all their positions, which in a small filter is most of the false positives.
#[inline]
pub(in crate::filter) fn positions(hash: KeyHash, shape: Shape) -> impl Iterator<Item = u64> {
    (0..u64::from(shape.probes)).map(move |probe| {
        let sum = hash.low.wrapping_add(probe.wrapping_mul(hash.high | 1));
        reduce(fold(sum ^ (sum >> 32), 0x9e37_79b9_7f4a_7c15), shape.bits)
    })
}

/// The functions that a [`Hashing`] has drawn from its family.
#[derive(Clone, Debug)]
pub(in crate::filter) struct Functions {
    pub hashing: Hashing,
    /// Where the universal families evaluate a key's polynomial.
    point: u64,
    /// Each function's a, b and c.
    constants: Vec<[u64; 3]>,
}

impl Functions {
    pub fn draw(hashing: Hashing, probes: u32) -> Self {
        let constant =
            |index: u32| KeyHash::seeded(&index.to_le_bytes(), hashing.seed).low % (PRIME - 1) + 1;
        let constants = (0..probes.max(2)).map(|i| [1, 2, 3].map(|at| constant(3 * i + at)));
        Self { hashing, point: constant(0), constants: constants.collect() }
    }

    /// Visits the key's positions for as long as `visit` returns true, and tells if it always did.
    pub fn all(&self, key: &[u8], shape: Shape, visit: impl FnMut(u64) -> bool) -> bool {
        let x = match self.hashing.family {
            HashFamily::TwoWise | HashFamily::ThreeWise => self.polynomial(key),
            HashFamily::Murmur3 | HashFamily::Fnv1a => 0,
        };
        let hash = |function| self.hash(function, key, x) % shape.bits;
        let probes = 0..u64::from(shape.probes);
        if self.hashing.independent {
            probes.map(hash).all(visit)
        } else if self.hashing.family == HashFamily::Murmur3 {
            positions(KeyHash::seeded(key, self.hashing.seed), shape).all(visit)
        } else {
            let (start, stride) = (hash(0), hash(1));
            probes.map(|probe| (start + probe * stride) % shape.bits).all(visit)
        }
    }

    fn hash(&self, function: u64, key: &[u8], x: u64) -> u64 {
        let [a, b, c] = self.constants[function as usize];
        match self.hashing.family {
            HashFamily::Murmur3 => KeyHash::seeded(key, a as u32).low,
            HashFamily::Fnv1a => fnv1a(a.to_le_bytes().iter().chain(key)),
            HashFamily::TwoWise => multiply_add(a, x, b),
            HashFamily::ThreeWise => multiply_add(multiply_add(a, x, b), x, c),
        }
    }

    /// The key's length, and then each seven bytes, are the coefficients.
    fn polynomial(&self, key: &[u8]) -> u64 {
        key.chunks(7).fold(key.len() as u64, |sum, chunk| {
            let digit = chunk.iter().rev().fold(0, |digit, &byte| digit << 8 | u64::from(byte));
            multiply_add(sum, self.point, digit)
        })
    }
}

fn fnv1a<'a>(bytes: impl Iterator<Item = &'a u8>) -> u64 {
    bytes.fold(FNV_OFFSET_BASIS, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME))
}

/// (ax + b) mod p, for numbers below p. Since 2^61 is 1 mod p, the high bits add to the low ones.
fn multiply_add(a: u64, x: u64, b: u64) -> u64 {
    let exact = u128::from(a) * u128::from(x) + u128::from(b);
    ((exact as u64 & PRIME) + (exact >> 61) as u64) % PRIME
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fnv1a_gives_its_published_values() {
        assert_eq!(fnv1a(b"a".iter()), 0xaf63_dc4c_8601_ec8c);
        assert_eq!(fnv1a(b"foobar".iter()), 0x8594_4171_f739_67e8);
    }

    #[test]
    fn the_shortcut_mod_p_agrees_with_division() {
        let edges = [0, 1, 2, 1 << 32, 1 << 60, PRIME - 2, PRIME - 1];
        for (a, x) in edges.into_iter().flat_map(|a| edges.map(|x| (a, x))) {
            for b in edges {
                let exact = (u128::from(a) * u128::from(x) + u128::from(b)) % u128::from(PRIME);
                assert_eq!(u128::from(multiply_add(a, x, b)), exact);
            }
        }
    }
}
