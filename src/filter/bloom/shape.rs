//! The parameters that every kind of Bloom filter has.

use std::fmt::{self, Display};

use super::theory::{self, MAX_CLASSIC_PROBES};
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{Error, Malformed, Result};
use crate::filter::line::{LINE_BITS, MAX_PROBES};

/// The most bits of one filter: 32 TiB.
pub(in crate::filter) const MAX_BITS: u64 = 1 << 48;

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
    pub(in crate::filter) fn max_probes(self) -> u32 {
        if self == Self::Bloom { MAX_PROBES } else { MAX_CLASSIC_PROBES }
    }

    /// What the number of bits must be a multiple of.
    pub(in crate::filter) fn unit_bits(self) -> u64 {
        if self == Self::Bloom { LINE_BITS } else { 1 }
    }

    pub(in crate::filter) fn best_probes(self, bits_per_key: f64) -> u32 {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::filter) struct Shape {
    pub kind: Kind,
    /// The positions that a probe can fall on: bits, or counters.
    pub bits: u64,
    pub probes: u32,
    /// Insertions less removals. A key inserted twice counts twice.
    pub keys: u64,
}

impl Shape {
    /// For a table: whole `unit_bits`, and the probes that suit the bits asked for.
    pub fn for_table(kind: Kind, keys: usize, bits_per_key: f64, unit_bits: u64) -> Self {
        let bits = ((keys as f64 * bits_per_key).ceil() as u64).max(1).next_multiple_of(unit_bits);
        Self { kind, bits, probes: kind.best_probes(bits_per_key), keys: keys as u64 }
    }

    pub fn array_bytes(self) -> u64 {
        let bits_each = if self.kind == Kind::Counting { 4 } else { 1 };
        (self.bits * bits_each).div_ceil(64) * 8
    }

    pub fn false_positive_rate(self) -> f64 {
        match self.kind {
            Kind::Bloom => theory::line_rate(self.keys, self.bits / LINE_BITS, self.probes),
            _ => theory::classic_rate(self.keys, self.bits, self.probes),
        }
    }

    /// Whether a key has the same positions in both, given the same hashing.
    pub fn check_matches(self, other: Self) -> Result<()> {
        check_same("kind", self.kind, other.kind)?;
        check_same("bits", self.bits, other.bits)?;
        check_same("hashes per key", self.probes, other.probes)
    }

    #[inline]
    pub fn add_keys(&mut self, keys: u64) {
        self.keys = self.keys.saturating_add(keys);
    }

    pub fn validated(self) -> Result<Self, Malformed> {
        if !(1..=MAX_BITS).contains(&self.bits) || !self.bits.is_multiple_of(self.kind.unit_bits())
        {
            return Err(Malformed("a filter's size is out of range"));
        }
        if !(1..=self.kind.max_probes()).contains(&self.probes) {
            return Err(Malformed("a filter's probe count is out of range"));
        }
        Ok(self)
    }

    /// The start of a table's payload. The table records the kind.
    pub fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(self.keys);
        out.put_varint(self.bits);
        out.push(self.probes as u8);
    }

    /// Splits a table's payload into its shape and the bytes of its array.
    pub fn decode(kind: Kind, payload: &[u8]) -> Result<(Self, &[u8]), Malformed> {
        let mut input = Decoder::new(payload);
        let (keys, bits, probes) = (input.varint()?, input.varint()?, input.u8()?.into());
        let shape = Self { kind, bits, probes, keys }.validated()?;
        if shape.array_bytes() != input.rest().len() as u64 {
            return Err(Malformed("a filter's size does not match its bits"));
        }
        Ok((shape, input.rest()))
    }
}

pub(in crate::filter) fn check_same<T: PartialEq + Display>(
    what: &str,
    ours: T,
    theirs: T,
) -> Result<()> {
    if ours == theirs {
        return Ok(());
    }
    Err(Error::invalid(format!("the filters differ in {what}: {ours} and {theirs}")))
}
