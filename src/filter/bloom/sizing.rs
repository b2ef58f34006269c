//! Works out a filter's bits and probes from what the user wants of it.

use super::shape::{Kind, MAX_BITS, Shape};
use crate::base::error::{Error, Result};

/// Below this, the cache-line filter needs over twice the classic one's memory.
const MIN_BLOOM_RATE: f64 = 1e-9;

/// What is wanted of a filter: a number of keys, and a size or a rate.
///
/// Values are checked when a filter or a [`Plan`] is made. A filter has at most 2^48 bits. Zero
/// keys are sized as one. For a counting filter, "bits" are counters, of four bits each.
///
/// ```
/// use skipstone::filter::{Kind, Sizing};
///
/// let plan = Sizing::false_positive_rate(1_000, 0.01).plan(Kind::Classic)?;
/// assert_eq!((plan.bits, plan.probes), (9_594, 7));
///
/// let plan = Sizing::bits(1_000_000_000, 8_000_000_000).probes(1).plan(Kind::Classic)?;
/// assert_eq!(format!("{:.4}", plan.false_positive_rate), "0.1175");
/// # Ok::<(), skipstone::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sizing {
    keys: u64,
    goal: Goal,
    probes: Option<u32>,
}

/// What decides the size of the filter.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Goal {
    Bits(u64),
    BitsPerKey(f64),
    Rate(f64),
}

/// The filter that a [`Sizing`] leads to.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// Its bits, or a counting filter's counters: m.
    pub bits: u64,
    /// The positions set for each key: k.
    pub probes: u32,
    /// The rate that theory expects once all the keys are in.
    pub false_positive_rate: f64,
    /// The size of its array.
    pub memory_bytes: u64,
}

impl Sizing {
    /// This many bits in all. The cache-line filter rounds up to a multiple of 512.
    pub fn bits(keys: u64, bits: u64) -> Self {
        Self { keys, goal: Goal::Bits(bits), probes: None }
    }

    /// This many bits for each key, which may be a fraction.
    pub fn bits_per_key(keys: u64, bits_per_key: f64) -> Self {
        Self { keys, goal: Goal::BitsPerKey(bits_per_key), probes: None }
    }

    /// The fewest bits that give this rate or less. The rate lies between 0 and 1, and for the
    /// cache-line filter is at least 10^-9.
    pub fn false_positive_rate(keys: u64, rate: f64) -> Self {
        Self { keys, goal: Goal::Rate(rate), probes: None }
    }

    /// Sets this many positions for each key, in place of the best number: at most 16 in the
    /// cache-line filter and 64 in the others.
    #[must_use]
    pub fn probes(self, probes: u32) -> Self {
        Self { probes: Some(probes), ..self }
    }

    /// Works out a filter of this kind, without allocating it.
    pub fn plan(self, kind: Kind) -> Result<Plan> {
        let shape = Shape { keys: self.keys, ..self.empty_shape(kind)? };
        Ok(Plan {
            bits: shape.bits,
            probes: shape.probes,
            false_positive_rate: shape.false_positive_rate(),
            memory_bytes: shape.array_bytes(),
        })
    }

    /// The shape of the filter before any key is inserted.
    pub(crate) fn empty_shape(self, kind: Kind) -> Result<Shape> {
        self.check_probes(kind)?;

        let bits = self.wanted_bits(kind)?;
        if bits > MAX_BITS {
            return Err(Error::invalid("the filter would be over the limit of 2^48 bits"));
        }
        Ok(Shape { keys: 0, ..self.full_shape(kind, bits) })
    }

    /// The shape of a filter of at least `bits`, once all the keys are in.
    fn full_shape(self, kind: Kind, bits: u64) -> Shape {
        let keys = self.keys.max(1);
        let probes = match self.probes {
            Some(probes) => probes,
            None => kind.best_probes(bits as f64 / keys as f64),
        };
        Shape { kind, bits: bits.next_multiple_of(kind.unit_bits()), probes, keys }
    }

    fn check_probes(self, kind: Kind) -> Result<()> {
        let most = kind.max_probes();
        if let Some(probes) = self.probes
            && !(1..=most).contains(&probes)
        {
            let reason = format!("a {kind} filter takes 1 to {most} hashes per key, not {probes}");
            return Err(Error::invalid(reason));
        }
        Ok(())
    }

    /// The bits that meet the goal. They may be more than [`MAX_BITS`].
    fn wanted_bits(self, kind: Kind) -> Result<u64> {
        match self.goal {
            Goal::Bits(0) => Err(Error::invalid("a filter needs at least 1 bit")),
            Goal::Bits(bits) => Ok(bits),
            Goal::BitsPerKey(bits) if bits > 0.0 => {
                let keys = self.keys.max(1);
                Ok((keys as f64 * bits).ceil() as u64)
            }
            Goal::BitsPerKey(bits) => {
                Err(Error::invalid(format!("bits per key must be above 0, not {bits:?}")))
            }
            Goal::Rate(rate) => {
                check_rate(kind, rate)?;
                Ok(self.fewest_bits_for_rate(kind, rate))
            }
        }
    }

    /// Returns more than [`MAX_BITS`] if those are too few.
    ///
    /// This is a binary search, because the formula −n ln p / (ln 2)² assumes a fractional number
    /// of probes, and so misses the rate a little.
    fn fewest_bits_for_rate(self, kind: Kind, rate: f64) -> u64 {
        let unit_bits = kind.unit_bits();
        let mut too_few_units = 0;
        let mut enough_units = MAX_BITS / unit_bits + 1;
        while enough_units - too_few_units > 1 {
            let units = u64::midpoint(too_few_units, enough_units);
            if self.full_shape(kind, units * unit_bits).false_positive_rate() <= rate {
                enough_units = units;
            } else {
                too_few_units = units;
            }
        }
        enough_units * unit_bits
    }
}

fn check_rate(kind: Kind, rate: f64) -> Result<()> {
    // NaN fails both comparisons, and so is refused too.
    let is_in_range = rate > 0.0 && rate < 1.0;
    if !is_in_range {
        let reason = format!("a false-positive rate must be above 0 and below 1, not {rate:?}");
        return Err(Error::invalid(reason));
    }
    if kind == Kind::Bloom && rate < MIN_BLOOM_RATE {
        return Err(Error::invalid(format!(
            "a bloom filter's rate must be at least {MIN_BLOOM_RATE:e}; a classic one goes lower"
        )));
    }
    Ok(())
}
