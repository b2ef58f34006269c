//! The bits that a new Bloom filter gets, which it keeps for as long as its table lasts.
//!
//! The largest run gives up a little of its share, and smaller runs get more, by the logarithm
//! of how much smaller they are. What is spent beyond the budget is kept within a tolerance.

use std::f64::consts::LN_2;
use std::sync::Arc;

use super::bloom_account::{BloomAccount, LINE_BITS};
use crate::base::key::KeyRange;
use crate::filter::FilterPolicy;
use crate::table::FilterBits;
use crate::tree::lsm_tree::Tree;
use crate::tree::run::Run;

/// How much the logarithm of a Bloom filter's rate falls for each bit per key.
pub const LOG_RATE_PER_BIT: f64 = LN_2 * LN_2;
/// The share of its bits that the largest run keeps.
const BASE_SHARE: f64 = 0.975;
/// How far over budget new tables may take a settled store.
const PLANNED_EXCESS: f64 = 0.025;
/// The most bits per key that a small run gets on top.
const MAX_EXTRA_BITS: f64 = 12.0;
/// Taken off what each small run deserves, so that all of them fit the tolerance.
const THRIFT_BITS: f64 = 1.0;
/// A settled level 0 holds up to this many runs, which share what is left to spend.
const SETTLED_LEVEL0_RUNS: usize = 3;
/// A filter of this many cache lines or more can give up a line and hardly notice.
const MIN_TRIMMED_LINES: f64 = 12.0;
/// The bounds of the bits per key that a cap in bytes can come to.
const MIN_CAPPED_BITS: f64 = 4.0;
const MAX_CAPPED_BITS: f64 = 24.0;
/// Under a cap, new filters leave room for the store to grow this much before they are rewritten.
const GROWTH_MARGIN: f64 = 1.1;

/// Sizes the filters of the tables that one job writes.
pub struct BitAllocator {
    policy: FilterPolicy,
    /// The cap on the filter memory of the whole store, in bytes.
    cap: Option<usize>,
    /// The filter entries of the whole store.
    store_entries: u64,
    /// The runs that the new tables will stand beside.
    other_runs: Vec<Arc<Run>>,
    purpose: FilterPurpose,
    /// What rounding has given the tables so far beyond their due.
    rounding_bits: f64,
}

/// Why tables are written.
pub enum FilterPurpose {
    /// A flush or a bulk load. It has an account to stay within if the run is likely to last.
    NewRun(Option<BloomAccount>),
    Merge {
        /// Leave bits for far smaller runs that are likely to come, though there are none yet.
        saves_ahead: bool,
    },
    /// A table is written again because its filter is over budget.
    FilterRewrite,
}

impl BitAllocator {
    /// For a run on top of `tree`. See [`BitAllocator::new`] for the other arguments.
    pub fn for_new_run(store_entries: u64, tree: &Tree, cap: Option<usize>) -> Self {
        let is_settled = count_level0(&tree.runs) <= SETTLED_LEVEL0_RUNS;
        let account = if is_settled { Some(BloomAccount::of(tree)) } else { None };
        Self::new(store_entries, tree, cap, tree.runs.clone(), FilterPurpose::NewRun(account))
    }

    /// For tables that will stand beside `other_runs` of `tree`.
    ///
    /// `store_entries` is the sum of all trees' `filter_entries`. It matters only under a `cap`.
    pub fn new(
        store_entries: u64,
        tree: &Tree,
        cap: Option<usize>,
        other_runs: Vec<Arc<Run>>,
        purpose: FilterPurpose,
    ) -> Self {
        let policy = *tree.policy();
        Self { policy, cap, store_entries, other_runs, purpose, rounding_bits: 0.0 }
    }

    /// The bits for a table of `keys` within `range`, whose filter holds `entries`.
    pub fn grant(&mut self, range: &KeyRange, keys: u64, entries: usize) -> FilterBits {
        let entries = entries.max(1);
        if let FilterPurpose::NewRun(_) = self.purpose {
            self.store_entries += entries as u64;
        }

        let budgeted = self.average_bits();
        if self.policy.uniform || self.stands_alone(range) {
            return FilterBits::exactly(budgeted);
        }

        let entries = entries as f64;
        let deserved = self.deserved_extra_bits(range, keys, budgeted);
        let extra = self.spend_extra_bits(deserved, entries, budgeted);
        let total = self.round_to_lines(entries * (BASE_SHARE * budgeted + extra));
        FilterBits { granted: total / entries, budgeted }
    }

    /// The bits per key that the policy or the cap allows on average.
    fn average_bits(&self) -> f64 {
        let asked = self.policy.bits_per_key;
        let Some(cap) = self.cap else { return asked };

        let expected_entries = self.store_entries.max(1) as f64 * GROWTH_MARGIN;
        let affordable = cap as f64 * 8.0 / expected_entries;
        // A young store could afford far more than it will later, and its filters cannot shrink.
        let prudent = asked.max(affordable / 2.0);
        affordable.min(prudent).clamp(MIN_CAPPED_BITS, MAX_CAPPED_BITS)
    }

    /// Whether a table within `range` has no other run to trade bits with.
    fn stands_alone(&self, range: &KeyRange) -> bool {
        match self.purpose {
            FilterPurpose::NewRun(_) => !self.other_runs.iter().any(|run| run.overlaps(range)),
            FilterPurpose::Merge { saves_ahead } => self.other_runs.is_empty() && !saves_ahead,
            FilterPurpose::FilterRewrite => self.other_runs.is_empty(),
        }
    }

    /// The bits per key that a table deserves on top, for being smaller than the largest run.
    fn deserved_extra_bits(&self, range: &KeyRange, keys: u64, budgeted: f64) -> f64 {
        let others = self.other_runs.iter().map(|run| run.entries_within(range));
        let times_smaller = others.fold(0.0, f64::max) / keys.max(1) as f64;
        let deserved = times_smaller.ln() / LOG_RATE_PER_BIT - THRIFT_BITS;

        // The tolerance is a share of the budget, so a small budget has fewer bits to hand out.
        let budget_scale = (budgeted / 10.0).min(1.0);
        deserved.clamp(0.0, MAX_EXTRA_BITS) * budget_scale
    }

    /// Returns as many of the `deserved` bits per key as can be afforded, and books them.
    fn spend_extra_bits(&mut self, deserved: f64, entries: f64, budgeted: f64) -> f64 {
        let account = match &mut self.purpose {
            FilterPurpose::NewRun(Some(account)) => account,
            FilterPurpose::NewRun(None) | FilterPurpose::Merge { .. } => return deserved,
            FilterPurpose::FilterRewrite => return 0.0,
        };
        account.budget_bits += entries * budgeted;
        account.excess_bits += entries * (BASE_SHARE * budgeted - budgeted);

        let spare = (PLANNED_EXCESS * account.budget_bits - account.excess_bits).max(0.0);
        let sharers = SETTLED_LEVEL0_RUNS.saturating_sub(count_level0(&self.other_runs)).max(1);
        let extra = deserved.min(spare / sharers as f64 / entries);
        account.excess_bits += entries * extra;
        extra
    }

    /// Carries each table's rounding over to the next, or small tables would eat the tolerance.
    fn round_to_lines(&mut self, bits: f64) -> f64 {
        if bits < MIN_TRIMMED_LINES * LINE_BITS {
            return bits;
        }
        let due = bits - self.rounding_bits;
        let rounded = (due / LINE_BITS).ceil() * LINE_BITS;
        self.rounding_bits = rounded - due;
        // Just under, since the filter rounds up again.
        rounded - 1.0
    }
}

fn count_level0(runs: &[Arc<Run>]) -> usize {
    runs.iter().filter(|run| run.level == 0).count()
}
