//! Which key to ask for next.

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

use super::zipf::{EXPONENT, ZipfRanks};
use crate::base::error::{Error, Result};

/// The ranks of YCSB's scrambled Zipfian, however many records there are.
const SCRAMBLED_RANKS: u64 = 10_000_000_000;
const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;

/// A generator whose numbers are the same on every machine.
pub type Random = Xoshiro256PlusPlus;

/// An endless, seeded iterator of numbers below a count, which must be above 0.
///
/// ```
/// use skipstone::lab::{Chooser, Keys};
///
/// // Nine in ten of these lie in the first tenth of the key range.
/// let misses = Chooser::hot_range(u64::MAX, 0.0..0.1, 0.9, 7)?.map(Keys::absent_at);
/// let hot = misses.take(1_000).filter(|key| key[..2] < b"1a"[..]).count();
/// assert!((850..950).contains(&hot));
/// # Ok::<(), skipstone::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Chooser {
    count: u64,
    distribution: Distribution,
    random: Random,
}

#[derive(Clone, Debug)]
enum Distribution {
    Uniform,
    /// Rank r is the number (r − 1) × `stride`, modulo the count.
    Zipfian {
        ranks: Zipf<f64>,
        stride: u64,
    },
    Scrambled(ZipfRanks),
    HotRange {
        hot: Range<u64>,
        share: f64,
    },
}

impl Chooser {
    /// Every number is as likely as any other.
    pub fn uniform(count: u64, seed: u64) -> Result<Self> {
        Self::new(count, Distribution::Uniform, seed)
    }

    /// Zipf's law with exponent 0.99, with one rank for each number: a few numbers are very
    /// popular, and they are scattered over the whole range.
    pub fn zipfian(count: u64, seed: u64) -> Result<Self> {
        // Near the golden section, multiples spread most evenly. With no common factor, none meet.
        let golden = (count as f64 * GOLDEN_SECTION) as u64;
        let stride = (golden..count).find(|&stride| gcd(stride, count) == 1).unwrap_or(1);

        let ranks = Zipf::new(count.max(1) as f64, EXPONENT)
            .map_err(|error| Error::invalid(error.to_string()))?;
        Self::new(count, Distribution::Zipfian { ranks, stride }, seed)
    }

    /// YCSB's scrambled Zipfian, which draws one of 10^10 ranks with exponent 0.99 and hashes it
    /// to a number. The long tail falls evenly on all numbers, so this is less skewed than
    /// [`zipfian`](Self::zipfian).
    pub fn scrambled_zipfian(count: u64, seed: u64) -> Result<Self> {
        Self::new(count, Distribution::Scrambled(ZipfRanks::new(SCRAMBLED_RANKS)), seed)
    }

    /// A `share` of the numbers comes from the `hot` part of the range, and the others from the
    /// rest of it. Both are given as fractions, from 0 to 1.
    pub fn hot_range(count: u64, hot: Range<f64>, share: f64, seed: u64) -> Result<Self> {
        check_fraction("the hot range's share", share)?;
        check_fraction("the hot range's start", hot.start)?;
        check_fraction("the hot range's end", hot.end)?;

        let number_at = |fraction: f64| count.min((fraction * count as f64) as u64);
        let start = number_at(hot.start);
        let end = number_at(hot.end);
        if start >= end || end - start == count {
            return Err(Error::invalid("the hot range must hold some of the numbers, but not all"));
        }
        Self::new(count, Distribution::HotRange { hot: start..end, share }, seed)
    }

    fn new(count: u64, distribution: Distribution, seed: u64) -> Result<Self> {
        if count == 0 {
            return Err(Error::invalid("there is nothing to choose from: the count is 0"));
        }
        Ok(Self { count, distribution, random: Random::seed_from_u64(seed) })
    }

    #[inline]
    pub(crate) fn choose(&mut self) -> u64 {
        let random = &mut self.random;
        match &self.distribution {
            Distribution::Uniform => random.random_range(0..self.count),
            Distribution::Zipfian { ranks, stride } => {
                let rank = random.sample(ranks) as u128 - 1;
                (rank * u128::from(*stride) % u128::from(self.count)) as u64
            }
            Distribution::Scrambled(ranks) => {
                let rank = ranks.rank(random.random());
                hash_rank(rank) % self.count
            }
            Distribution::HotRange { hot, share } => {
                if random.random_bool(*share) {
                    return random.random_range(hot.clone());
                }

                // Draw as if the hot range were cut out, and then step over it.
                let hot_count = hot.end - hot.start;
                let cold = random.random_range(0..self.count - hot_count);
                if cold < hot.start { cold } else { cold + hot_count }
            }
        }
    }
}

impl Iterator for Chooser {
    type Item = u64;

    #[inline]
    fn next(&mut self) -> Option<u64> {
        Some(self.choose())
    }
}

/// Refuses a `fraction` outside 0 to 1. The error calls it `what`.
pub fn check_fraction(what: &str, fraction: f64) -> Result<()> {
    if !(0.0..=1.0).contains(&fraction) {
        return Err(Error::invalid(format!("{what} must be from 0 to 1, not {fraction:?}")));
    }
    Ok(())
}

/// As in YCSB: 64-bit FNV-1a of the bytes from the lowest up, taken as signed, without the sign.
#[inline]
fn hash_rank(rank: u64) -> u64 {
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x100_0000_01b3;

    let mut hash = OFFSET_BASIS;
    for byte in rank.to_le_bytes() {
        hash = (hash ^ u64::from(byte)).wrapping_mul(PRIME);
    }
    hash.cast_signed().unsigned_abs()
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
