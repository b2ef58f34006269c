//! What memory holds of a table's filter, whatever its kind.

use crate::base::stats::Counters;
use crate::filter::{BloomFilter, ClassicFilter, GuardedFilter, KeyHash, RibbonFilter};

/// What a table's filter says of a key or a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterAnswer {
    /// The table surely does not hold it.
    Absent,
    /// The table holds it, unless this is a false positive.
    Maybe,
    /// Memory holds no filter to ask.
    NoFilter,
}

#[derive(Default)]
pub struct LoadedFilter {
    pub held: Held,
    /// Whether it was built from narrowed hashes.
    pub is_narrowed: bool,
}

#[derive(Default)]
pub enum Held {
    #[default]
    None,
    Bloom(BloomFilter),
    Classic(ClassicFilter),
    Ribbon(RibbonFilter),
    Custom(HeldCustom),
}

pub struct HeldCustom {
    pub code: GuardedFilter,
    pub bytes: Box<[u8]>,
    pub rate: f64,
}

/// Evaluates `$body` with `$filter` bound to one of our filters, or else the other arms.
macro_rules! with_filter {
    ($this:expr, |$filter:ident| $body:expr, $($others:tt)*) => {
        match &$this.held {
            Held::Bloom($filter) => $body,
            Held::Ribbon($filter) => $body,
            Held::Classic($filter) => $body,
            $($others)*
        }
    };
}

impl LoadedFilter {
    /// Asks about a key or a row, whose hash is `hash`.
    #[inline(always)]
    pub fn ask(&self, key: &[u8], hash: KeyHash) -> FilterAnswer {
        let may_contain = with_filter!(self, |filter| filter.contains_hash(self.fit(hash)),
            Held::Custom(custom) => custom.code.may_contain(&custom.bytes, key),
            Held::None => return FilterAnswer::NoFilter,
        );
        if may_contain { FilterAnswer::Maybe } else { FilterAnswer::Absent }
    }

    /// Like `ask`, and counts the question and the answer.
    #[inline(always)]
    pub fn ask_counted(&self, key: &[u8], hash: KeyHash, counters: &Counters) -> FilterAnswer {
        let answer = self.ask(key, hash);
        if answer != FilterAnswer::NoFilter {
            counters.filter_checks.add(1);
            counters.filter_skips.add(u64::from(answer == FilterAnswer::Absent));
        }
        answer
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: KeyHash) {
        with_filter!(self, |filter| filter.prefetch(self.fit(hash)), _ => ());
    }

    #[inline]
    fn fit(&self, hash: KeyHash) -> KeyHash {
        if self.is_narrowed { hash.narrowed() } else { hash }
    }

    pub fn memory_bytes(&self) -> usize {
        with_filter!(self, |filter| filter.memory_bytes(),
            Held::Custom(custom) => custom.bytes.len(),
            Held::None => 0,
        )
    }

    pub fn false_positive_rate(&self) -> f64 {
        with_filter!(self, |filter| filter.false_positive_rate(),
            Held::Custom(custom) => custom.rate,
            Held::None => 1.0,
        )
    }
}
