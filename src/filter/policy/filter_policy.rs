//! The choice of filter for new tables.

use std::fmt;

use bytes::BufMut;

use super::custom::{CustomFilter, CustomName, GuardedFilter, NamedFilter};
use super::prefix_rule::PrefixRule;
use crate::base::encoding::Decoder;
use crate::base::error::{Error, Malformed, Result};

/// The tag that stands for no filter in a stored policy.
const NO_FILTER_TAG: u8 = 0;
// The bits of the flags byte of a stored policy.
const UNIFORM_FLAG: u8 = 1;
const RANGE_FILTER_FLAG: u8 = 2;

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
    pub(crate) range_bits_per_key: Option<f64>,
    /// Present if, and only if, the kind is `Custom`.
    pub(crate) custom: Option<NamedFilter>,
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
    /// See [`FilterPolicy::custom`].
    Custom = 4,
}

impl FilterKind {
    pub(crate) fn from_tag(tag: u8) -> Option<Self> {
        let kinds = [Self::Classic, Self::Bloom, Self::Ribbon, Self::Custom];
        kinds.into_iter().find(|&kind| kind as u8 == tag)
    }
}

impl fmt::Display for FilterKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Classic => "classic",
            Self::Bloom => "bloom",
            Self::Ribbon => "ribbon",
            Self::Custom => "custom",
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

    /// A filter of your own, which is told `bits_per_key`. One that is made at run time can be
    /// given through [`Box::leak`].
    ///
    /// A program that [inherits](crate::Options::inherit_filter) this policy without having the
    /// filter keeps its name, and gives new tables a Bloom filter of `bits_per_key`.
    pub fn custom(filter: &'static dyn CustomFilter, bits_per_key: f64) -> Self {
        let name = CustomName::new(filter.name().as_bytes());
        let custom = NamedFilter { name, code: Some(GuardedFilter::new(filter)) };
        Self { custom: Some(custom), ..Self::new(Some(FilterKind::Custom), bits_per_key) }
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

    /// Also puts each key's rows into the filter, so that a scan within a row that does not
    /// exist reads nothing. Each distinct row of a table takes the bits of one more key.
    #[must_use]
    pub fn prefix_rule(self, rule: PrefixRule) -> Self {
        Self { prefix_rule: Some(rule), ..self }
    }

    /// Also gives each table a range filter of `bits_per_key` further bits, so that a narrow
    /// range or prefix with no key in it rarely costs a read. 10 bits rule out 99 of 100 among
    /// ids and timestamps. Keys that are too dense for it, such as words and serial numbers, get
    /// none and take no memory.
    #[must_use]
    pub fn range_filter(self, bits_per_key: f64) -> Self {
        Self { range_bits_per_key: Some(bits_per_key), ..self }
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

    /// The range filter's bits per key, if there is one.
    pub fn range_bits_per_key(&self) -> Option<f64> {
        self.range_bits_per_key
    }

    /// The name of the filter, if it is a [custom](Self::custom) one.
    pub fn custom_name(&self) -> Option<&str> {
        self.custom.as_ref().map(|custom| custom.name.as_str())
    }

    fn new(kind: Option<FilterKind>, bits_per_key: f64) -> Self {
        Self {
            kind,
            bits_per_key,
            uniform: false,
            prefix_rule: None,
            range_bits_per_key: None,
            custom: None,
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if self.kind.is_some() {
            check_bits_per_key(self.bits_per_key)?;
        }
        if let Some(bits_per_key) = self.range_bits_per_key {
            check_bits_per_key(bits_per_key)?;
        }
        if self.prefix_rule == Some(PrefixRule::Fixed(0)) {
            return Err(Error::invalid("a fixed prefix must be at least 1 byte long"));
        }
        if self.custom.is_some_and(|custom| !custom.name.is_valid()) {
            return Err(Error::invalid(CustomName::RULE));
        }
        Ok(())
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let mut flags = 0;
        if self.uniform {
            flags |= UNIFORM_FLAG;
        }
        if self.range_bits_per_key.is_some() {
            flags |= RANGE_FILTER_FLAG;
        }

        out.push(self.kind.map_or(NO_FILTER_TAG, |kind| kind as u8));
        out.put_f64_le(self.bits_per_key);
        out.push(flags);
        PrefixRule::encode(self.prefix_rule, out);
        if let Some(bits_per_key) = self.range_bits_per_key {
            out.put_f64_le(bits_per_key);
        }
        if let Some(custom) = &self.custom {
            custom.name.encode(out);
        }
    }

    /// A kind of filter that this release does not know is read as none.
    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let kind = FilterKind::from_tag(input.u8()?);
        let bits_per_key = f64::from_bits(input.u64()?);
        let flags = input.u8()?;

        let mut policy = Self::new(kind, bits_per_key);
        policy.uniform = flags & UNIFORM_FLAG != 0;
        policy.prefix_rule = PrefixRule::decode(input)?;
        if flags & RANGE_FILTER_FLAG != 0 {
            policy.range_bits_per_key = Some(f64::from_bits(input.u64()?));
        }
        if kind == Some(FilterKind::Custom) {
            policy.custom = Some(NamedFilter { name: CustomName::decode(input)?, code: None });
        }

        if policy.validate().is_err() {
            return Err(Malformed("the filter policy makes no sense"));
        }
        Ok(policy)
    }
}

fn check_bits_per_key(bits: f64) -> Result<()> {
    let most = FilterPolicy::MAX_BITS_PER_KEY;
    if bits > 0.0 && bits <= most {
        return Ok(());
    }
    Err(Error::invalid(format!("bits per key must be above 0 and at most {most}, not {bits}")))
}

impl Default for FilterPolicy {
    /// `bloom(10.0)`.
    fn default() -> Self {
        Self::bloom(10.0)
    }
}
