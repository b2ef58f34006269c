//! Turns a key into its positions in a classic or counting filter.

use super::hashing::{HashFamily, Hashing};
use super::shape::Shape;
use crate::filter::hash::{KeyHash, fold, reduce};

/// The modulus p of the 2-wise and 3-wise families: 2^61 − 1.
const PRIME: u64 = (1 << 61) - 1;
/// So many bytes of a key always make a number below [`PRIME`].
const COEFFICIENT_BYTES: usize = 7;
const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x0100_0000_01b3;

/// A key's positions under the default [`Hashing`], which is double hashing.
///
/// Each sum is scrambled before it is reduced. Otherwise two keys with nearly the same start and
/// stride share all their positions, which in a small filter is most of the false positives.
#[inline]
pub fn default_positions(hash: KeyHash, shape: Shape) -> impl Iterator<Item = u64> {
    (0..u64::from(shape.probes)).map(move |probe| {
        let stride = hash.high | 1;
        let sum = hash.low.wrapping_add(probe.wrapping_mul(stride));
        let scrambled = fold(sum ^ (sum >> 32), 0x9e37_79b9_7f4a_7c15);
        reduce(scrambled, shape.bits)
    })
}

/// The hash functions that any other [`Hashing`] draws from its family.
#[derive(Clone, Debug)]
pub struct HashFunctions {
    pub hashing: Hashing,
    /// Where the 2-wise and 3-wise families evaluate a key's polynomial.
    evaluation_point: u64,
    functions: Vec<FunctionConstants>,
}

/// What picks one function from a family. The names are those in [`HashFamily`]'s formulas.
#[derive(Clone, Copy, Debug)]
struct FunctionConstants {
    a: u64,
    b: u64,
    c: u64,
}

impl HashFunctions {
    pub fn draw(hashing: Hashing, probes: u32) -> Self {
        // A number from 1 to p − 1 that depends only on the seed and the index.
        let constant = |index: u32| {
            let hash = KeyHash::seeded(&index.to_le_bytes(), hashing.seed);
            hash.low % (PRIME - 1) + 1
        };

        // Double hashing needs two functions, even for one probe.
        let functions = (0..probes.max(2)).map(|function| FunctionConstants {
            a: constant(3 * function + 1),
            b: constant(3 * function + 2),
            c: constant(3 * function + 3),
        });
        Self { hashing, evaluation_point: constant(0), functions: functions.collect() }
    }

    /// Visits the key's positions for as long as `visit` returns true, and tells if it always did.
    pub fn all_positions(&self, key: &[u8], shape: Shape, visit: impl FnMut(u64) -> bool) -> bool {
        let key_number = match self.hashing.family {
            HashFamily::TwoWise | HashFamily::ThreeWise => self.key_as_number(key),
            HashFamily::Murmur3 | HashFamily::Fnv1a => 0,
        };
        let position_by = |function| self.hash(function, key, key_number) % shape.bits;
        let probes = 0..u64::from(shape.probes);

        if self.hashing.independent {
            probes.map(position_by).all(visit)
        } else if self.hashing.family == HashFamily::Murmur3 {
            let hash = KeyHash::seeded(key, self.hashing.seed);
            default_positions(hash, shape).all(visit)
        } else {
            let start = position_by(0);
            let stride = position_by(1);
            probes.map(|probe| (start + probe * stride) % shape.bits).all(visit)
        }
    }

    /// The 2-wise and 3-wise families hash the key's number `x`, and the others its bytes.
    fn hash(&self, function: u64, key: &[u8], x: u64) -> u64 {
        let FunctionConstants { a, b, c } = self.functions[function as usize];
        match self.hashing.family {
            HashFamily::Murmur3 => KeyHash::seeded(key, a as u32).low,
            HashFamily::Fnv1a => fnv1a(fnv1a(FNV_OFFSET_BASIS, &a.to_le_bytes()), key),
            HashFamily::TwoWise => multiply_add(a, x, b),
            HashFamily::ThreeWise => multiply_add(multiply_add(a, x, b), x, c),
        }
    }

    /// Evaluates a polynomial mod p. Its coefficients are the key's length and then its bytes.
    fn key_as_number(&self, key: &[u8]) -> u64 {
        let mut number = key.len() as u64;
        for chunk in key.chunks(COEFFICIENT_BYTES) {
            let mut coefficient = 0;
            for &byte in chunk.iter().rev() {
                coefficient = (coefficient << 8) | u64::from(byte);
            }
            number = multiply_add(number, self.evaluation_point, coefficient);
        }
        number
    }
}

/// Takes more bytes into an FNV-1a hash.
fn fnv1a(mut hash: u64, bytes: &[u8]) -> u64 {
    for &byte in bytes {
        hash = (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
    }
    hash
}

/// (ax + b) mod p, for numbers below p.
fn multiply_add(a: u64, x: u64, b: u64) -> u64 {
    let exact = u128::from(a) * u128::from(x) + u128::from(b);
    // Since 2^61 is 1 mod p, the high bits can be added to the low ones.
    let low = exact as u64 & PRIME;
    let high = (exact >> 61) as u64;
    (low + high) % PRIME
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fnv1a_gives_its_published_values() {
        assert_eq!(fnv1a(FNV_OFFSET_BASIS, b"a"), 0xaf63_dc4c_8601_ec8c);
        assert_eq!(fnv1a(FNV_OFFSET_BASIS, b"foobar"), 0x8594_4171_f739_67e8);
    }

    #[test]
    fn the_shortcut_mod_p_agrees_with_division() {
        let edges = [0, 1, 2, 1 << 32, 1 << 60, PRIME - 2, PRIME - 1];
        for a in edges {
            for x in edges {
                for b in edges {
                    let exact = u128::from(a) * u128::from(x) + u128::from(b);
                    assert_eq!(u128::from(multiply_add(a, x, b)), exact % u128::from(PRIME));
                }
            }
        }
    }
}
