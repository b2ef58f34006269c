//! What memory holds of a table's filter, whatever its kind.

use crate::base::stats::Counters;
use crate::filter::{BloomFilter, ClassicFilter, GuardedFilter, KeyHash, RibbonFilter};

#[derive(Default)]
pub struct Filter {
    pub(super) held: Held,
    /// Whether it was built from narrowed hashes.
    pub(super) is_narrowed: bool,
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

impl Filter {
    /// Whether the key or row with this hash may be there, or `None` if there is no filter to ask.
    #[inline(always)]
    pub fn ask(&self, key: &[u8], hash: KeyHash) -> Option<bool> {
        with_filter!(self, |filter| Some(filter.contains_hash(self.fit(hash))),
            Held::Custom(custom) => Some(custom.code.may_contain(&custom.bytes, key)),
            Held::None => None,
        )
    }

    /// Like `ask`, and counts the question and the answer.
    #[inline(always)]
    pub fn ask_counted(&self, key: &[u8], hash: KeyHash, counters: &Counters) -> Option<bool> {
        let maybe = self.ask(key, hash)?;
        counters.filter_checks.add(1);
        counters.filter_skips.add(u64::from(!maybe));
        Some(maybe)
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
