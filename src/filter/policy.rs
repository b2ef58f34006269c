//! The choice of filter for new tables.

use crate::error::{Error, Result};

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
    pub(crate) family: Option<TableFilterKind>,
    pub(crate) bits_per_key: f64,
    pub(crate) uniform: bool,
    pub(crate) prefix_rule: Option<PrefixRule>,
}

/// The filters that a table can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TableFilterKind {
    Classic,
    Bloom,
    Ribbon,
}

impl FilterPolicy {
    /// The most bits per key that a policy may ask for. It must ask for more than none.
    pub const MAX_BITS_PER_KEY: f64 = 64.0;

    /// A Bloom filter with all of a key's probes in one cache line: the fastest to build and
    /// to ask. `bits_per_key` is the average over the store.
    pub fn bloom(bits_per_key: f64) -> Self {
        Self::new(Some(TableFilterKind::Bloom), bits_per_key)
    }

    /// The textbook Bloom filter. `bits_per_key` is the average over the store.
    pub fn classic(bits_per_key: f64) -> Self {
        Self::new(Some(TableFilterKind::Classic), bits_per_key)
    }

    /// An elastic Ribbon filter: the fewest wasted reads, and memory that moves to the tables
    /// where lookups miss. `bits_per_key` is the average in memory; tables store more.
    pub fn ribbon(bits_per_key: f64) -> Self {
        Self::new(Some(TableFilterKind::Ribbon), bits_per_key)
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

    fn new(family: Option<TableFilterKind>, bits_per_key: f64) -> Self {
        Self { family, bits_per_key, uniform: false, prefix_rule: None }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let (bits, most) = (self.bits_per_key, Self::MAX_BITS_PER_KEY);
        if self.family.is_some() && !(bits > 0.0 && bits <= most) {
            let reason = format!("bits per key must be above 0 and at most {most}, not {bits}");
            return Err(Error::invalid(reason));
        }
        if self.prefix_rule == Some(PrefixRule::Fixed(0)) {
            return Err(Error::invalid("a fixed prefix must be at least 1 byte long"));
        }
        Ok(())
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
}
