//! The parameters that every kind of Bloom filter has.

use std::fmt::{self, Display};

use super::theory::{self, MAX_CLASSIC_PROBES};
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{Error, Malformed, Result};
use crate::filter::line::{LINE_BITS, MAX_LINE_PROBES};

/// The most bits of one filter: 32 TiB.
pub const MAX_BITS: u64 = 1 << 48;
/// The size of each counter of a counting filter.
pub const COUNTER_BITS: u64 = 4;

/// A kind of filter. It displays as `bloom`, `classic` or `counting`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A [`BloomFilter`](crate::filter::BloomFilter).
    Bloom,
    /// A [`ClassicFilter`](crate::filter::ClassicFilter).
    Classic,
    /// A [`CountingFilter`](crate::filter::CountingFilter).
    Counting,
}

impl Kind {
    pub(super) fn max_probes(self) -> u32 {
        match self {
            Self::Bloom => MAX_LINE_PROBES,
            Self::Classic | Self::Counting => MAX_CLASSIC_PROBES,
        }
    }

    /// What the number of bits must be a multiple of.
    pub(super) fn unit_bits(self) -> u64 {
        match self {
            Self::Bloom => LINE_BITS,
            Self::Classic | Self::Counting => 1,
        }
    }

    pub(super) fn best_probes(self, bits_per_key: f64) -> u32 {
        match self {
            Self::Bloom => theory::best_line_probes(bits_per_key),
            Self::Classic | Self::Counting => theory::best_classic_probes(bits_per_key),
        }
    }
}

impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bloom => "bloom",
            Self::Classic => "classic",
            Self::Counting => "counting",
        })
    }
}

/// All that describes a filter, but for its hashing and the contents of its array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub kind: Kind,
    /// The positions that a probe can fall on: bits, or counters.
    pub bits: u64,
    pub probes: u32,
    /// Insertions less removals. A key inserted twice counts twice.
    pub keys: u64,
}

/// What the contents of a filter's array tell about it.
pub struct Occupancy {
    /// The share of its positions that are not zero.
    pub fill: f64,
    /// The distinct keys that would give this fill. It is not finite if the filter is full.
    pub estimated_keys: f64,
    pub false_positive_rate: f64,
}

impl Shape {
    /// The shape of a table's filter. Its bits are rounded up to a multiple of `unit_bits`, and
    /// its probes suit the bits that were asked for.
    pub fn for_table(kind: Kind, keys: usize, bits_per_key: f64, unit_bits: u64) -> Self {
        let wanted_bits = (keys as f64 * bits_per_key).ceil() as u64;
        Self {
            kind,
            bits: wanted_bits.max(1).next_multiple_of(unit_bits),
            probes: kind.best_probes(bits_per_key),
            keys: keys as u64,
        }
    }

    /// The size of the array, which is a whole number of 64-bit words.
    pub fn array_bytes(self) -> u64 {
        let bits_per_position = if self.kind == Kind::Counting { COUNTER_BITS } else { 1 };
        let words = (self.bits * bits_per_position).div_ceil(64);
        words * 8
    }

    /// The rate that theory expects if the keys are distinct.
    pub fn false_positive_rate(self) -> f64 {
        match self.kind {
            Kind::Bloom => theory::line_rate(self.keys, self.bits / LINE_BITS, self.probes),
            Kind::Classic | Kind::Counting => {
                theory::classic_rate(self.keys, self.bits, self.probes)
            }
        }
    }

    /// The occupancy of a classic or counting filter in which so many positions are not zero.
    pub fn classic_occupancy(self, used_positions: u64) -> Occupancy {
        // A file from elsewhere may have bits set in the padding of its last word.
        let fill = used_positions.min(self.bits) as f64 / self.bits as f64;
        Occupancy {
            fill,
            estimated_keys: theory::classic_keys(fill, self.bits, self.probes),
            false_positive_rate: fill.powi(self.probes as i32),
        }
    }

    /// Checks that a key has the same positions in both, given the same hashing.
    pub fn check_matches(self, other: Self) -> Result<()> {
        check_same("kind", self.kind, other.kind)?;
        check_same("bits", self.bits, other.bits)?;
        check_same("hashes per key", self.probes, other.probes)
    }

    #[inline]
    pub fn add_keys(&mut self, keys: u64) {
        self.keys = self.keys.saturating_add(keys);
    }

    /// Checks a shape that was read from a file.
    pub fn validate(self) -> Result<(), Malformed> {
        let is_whole_units = self.bits.is_multiple_of(self.kind.unit_bits());
        if !(1..=MAX_BITS).contains(&self.bits) || !is_whole_units {
            return Err(Malformed("a filter's size is out of range"));
        }
        if !(1..=self.kind.max_probes()).contains(&self.probes) {
            return Err(Malformed("a filter's probe count is out of range"));
        }
        Ok(())
    }

    /// Writes the start of a table's payload. The table itself records the kind.
    pub fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(self.keys);
        out.put_varint(self.bits);
        out.push(self.probes as u8);
    }

    /// Reads the start of a table's payload, and checks that the rest of `input` has the size of
    /// the array.
    pub fn decode(kind: Kind, input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let keys = input.varint()?;
        let bits = input.varint()?;
        let probes = input.u8()?.into();
        let shape = Self { kind, bits, probes, keys };

        shape.validate()?;
        if shape.array_bytes() != input.rest().len() as u64 {
            return Err(Malformed("a filter's size does not match its bits"));
        }
        Ok(shape)
    }
}

/// Fails with an error that names `what`, if two filters differ in it.
pub fn check_same<T: PartialEq + Display>(what: &str, ours: T, theirs: T) -> Result<()> {
    if ours != theirs {
        return Err(Error::invalid(format!("the filters differ in {what}: {ours} and {theirs}")));
    }
    Ok(())
}
