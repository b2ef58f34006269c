//! The choice of filter for new tables.

use std::fmt;

use bytes::BufMut;

use crate::encoding::{Decoder, Encode};
use crate::error::{Error, Malformed, Result};

/// Which filter new tables get, and how much memory filters may take.
///
/// Tables describe their own filters, so a store can be reopened under any other policy.
///
/// ```
/// use skipstone::{FilterPolicy, Options, PrefixRule};
///
/// let policy = FilterPolicy::ribbon(10.0).prefix_rule(PrefixRule::Delimiter(b'/'));
/// let options = Options::default().filter(policy);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FilterPolicy {
    pub(crate) kind: Option<FilterKind>,
    pub(crate) bits_per_key: f64,
    pub(crate) uniform: bool,
    pub(crate) prefix_rule: Option<PrefixRule>,
}

/// The filters that a table can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilterKind {
    /// See [`FilterPolicy::classic`].
    Classic = 1,
    /// See [`FilterPolicy::bloom`].
    Bloom = 2,
    /// See [`FilterPolicy::ribbon`].
    Ribbon = 3,
}

impl FilterKind {
    pub(crate) fn from_tag(tag: u8) -> Option<Self> {
        [Self::Classic, Self::Bloom, Self::Ribbon].into_iter().find(|&kind| kind as u8 == tag)
    }
}

impl fmt::Display for FilterKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Classic => "classic",
            Self::Bloom => "bloom",
            Self::Ribbon => "ribbon",
        })
    }
}

impl FilterPolicy {
    /// The most bits per key that a policy may ask for. It must ask for more than none.
    pub const MAX_BITS_PER_KEY: f64 = 64.0;

    /// A Bloom filter with all of a key's probes in one cache line: the fastest to build and
    /// to ask. `bits_per_key` is the average over the store.
    pub fn bloom(bits_per_key: f64) -> Self {
        Self::new(Some(FilterKind::Bloom), bits_per_key)
    }

    /// The textbook Bloom filter. `bits_per_key` is the average over the store.
    pub fn classic(bits_per_key: f64) -> Self {
        Self::new(Some(FilterKind::Classic), bits_per_key)
    }

    /// An elastic Ribbon filter: the fewest wasted reads, and memory that moves to the tables
    /// where lookups miss. `bits_per_key` is the average in memory; tables store more.
    pub fn ribbon(bits_per_key: f64) -> Self {
        Self::new(Some(FilterKind::Ribbon), bits_per_key)
    }

    /// No filter: every table whose key range covers a key is read.
    pub fn none() -> Self {
        Self::new(None, 0.0)
    }

    /// Gives every table the same bits per key, in place of more for small sorted runs.
    #[must_use]
    pub fn uniform(self) -> Self {
        Self { uniform: true, ..self }
    }

    /// Also puts each key's row into the filter, so that a prefix scan of a row that does not
    /// exist reads nothing. Each distinct row of a table takes the bits of one more key.
    #[must_use]
    pub fn prefix_rule(self, rule: PrefixRule) -> Self {
        Self { prefix_rule: Some(rule), ..self }
    }

    /// The kind of filter, unless this is [`none`](Self::none).
    pub fn kind(&self) -> Option<FilterKind> {
        self.kind
    }

    /// The average bits per key, which is 0 for [`none`](Self::none).
    pub fn bits_per_key(&self) -> f64 {
        self.bits_per_key
    }

    /// Whether every table gets the same bits per key.
    pub fn is_uniform(&self) -> bool {
        self.uniform
    }

    /// The prefix rule, if one has been set.
    pub fn rule(&self) -> Option<PrefixRule> {
        self.prefix_rule
    }

    fn new(kind: Option<FilterKind>, bits_per_key: f64) -> Self {
        Self { kind, bits_per_key, uniform: false, prefix_rule: None }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let (bits, most) = (self.bits_per_key, Self::MAX_BITS_PER_KEY);
        if self.kind.is_some() && !(bits > 0.0 && bits <= most) {
            let reason = format!("bits per key must be above 0 and at most {most}, not {bits}");
            return Err(Error::invalid(reason));
        }
        if self.prefix_rule == Some(PrefixRule::Fixed(0)) {
            return Err(Error::invalid("a fixed prefix must be at least 1 byte long"));
        }
        Ok(())
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.kind.map_or(0, |kind| kind as u8));
        out.put_f64_le(self.bits_per_key);
        out.push(self.uniform.into());
        PrefixRule::encode(self.prefix_rule, out);
    }

    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let policy = Self {
            kind: FilterKind::from_tag(input.u8()?),
            bits_per_key: f64::from_bits(input.u64()?),
            uniform: input.u8()? != 0,
            prefix_rule: PrefixRule::decode(input)?,
        };
        policy.validate().map(|()| policy).or(Err(Malformed("the filter policy makes no sense")))
    }
}

impl Default for FilterPolicy {
    /// `bloom(10.0)`.
    fn default() -> Self {
        Self::bloom(10.0)
    }
}

/// Which leading part of a key names its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PrefixRule {
    /// The first so many bytes. A shorter key has no row.
    Fixed(u16),
    /// Everything up to and including the first such byte. A key without it has no row.
    Delimiter(u8),
}

impl PrefixRule {
    /// The row of `key`, which is also the row of every key that starts with `key`.
    pub(crate) fn row(self, key: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Fixed(len) => key.get(..len.into()),
            Self::Delimiter(byte) => key.iter().position(|&b| b == byte).map(|at| &key[..=at]),
        }
    }

    pub(crate) fn encode(rule: Option<Self>, out: &mut Vec<u8>) {
        let (tag, argument) = match rule {
            None => (0, 0),
            Some(Self::Fixed(len)) => (1, len.into()),
            Some(Self::Delimiter(byte)) => (2, byte.into()),
        };
        out.push(tag);
        out.put_varint(argument);
    }

    /// A rule that this release does not know is as good as none.
    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Option<Self>, Malformed> {
        Ok(match (input.u8()?, input.varint()?) {
            (1, len @ 1..) => len.try_into().ok().map(Self::Fixed),
            (2, byte) => byte.try_into().ok().map(Self::Delimiter),
            _ => None,
        })
    }
}
