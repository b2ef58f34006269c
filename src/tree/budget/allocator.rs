//! The bits that a new Bloom filter gets, which it keeps for as long as its table lasts.
//!
//! The largest run gives up a little of its share, and smaller runs get more, by the logarithm
//! of how much smaller they are. What is spent beyond the budget is kept within a tolerance.

use std::f64::consts::LN_2;
use std::sync::Arc;

use super::heat::entries_around;
use crate::base::key::KeyRange;
use crate::filter::FilterPolicy;
use crate::table::{FilterBits, FilterHeader};
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;
use crate::tree::run::Run;
use crate::version::Version;

/// How much the logarithm of a Bloom filter's rate falls for each bit per key.
const LOG_RATE_PER_BIT: f64 = LN_2 * LN_2;
/// The share of its bits that the largest run keeps.
const BASE_SHARE: f64 = 0.975;
/// How far over budget new tables may take a settled store, and from where it is refitted.
const PLANNED_EXCESS: f64 = 0.025;
const MAX_EXCESS: f64 = 0.0295;
/// The most that a small run gets on top, and what is taken off so that all fit the tolerance.
const MAX_EXTRA_BITS: f64 = 12.0;
const THRIFT_BITS: f64 = 1.0;
/// A settled level 0 holds up to this many runs, which share what is left to spend.
const SETTLED_LEVEL0_RUNS: usize = 3;
/// Filters are whole cache lines. One of this many or more can give up a line and hardly notice.
const LINE_BITS: f64 = 512.0;
const MIN_TRIMMED_LINES: f64 = 12.0;
/// The bits per key that a cap in bytes can come to.
const CAPPED_BITS: (f64, f64) = (4.0, 24.0);
/// Under a cap, new filters leave room for the store to grow this much before they are rewritten.
const GROWTH_MARGIN: f64 = 1.1;

pub struct BitAllocator {
    policy: FilterPolicy,
    cap: Option<usize>,
    /// The filter entries of the store before this job.
    store_entries: f64,
    /// The runs that the new tables will stand beside.
    others: Vec<Arc<Run>>,
    purpose: FilterPurpose,
    /// What rounding has given the tables so far beyond their due.
    rounding_bits: f64,
}

/// Why tables are written.
pub enum FilterPurpose {
    /// With the account to stay within, if the new run is likely to last.
    NewRun(Option<Account>),
    /// It may leave bits for far smaller runs that are likely to come, though there are none yet.
    Merge {
        saves_ahead: bool,
    },
    FilterRewrite,
}

/// One keyspace's Bloom filters' budget in bits, and how far they are over it.
pub struct Account {
    budget: f64,
    excess: f64,
}

impl Account {
    fn of(tree: &Tree) -> Self {
        let blooms = || tree.tables().filter_map(|table| bloom_of(table));
        let budget = blooms().map(|block| block.entries as f64 * block.budgeted_bits).sum();
        Self { budget, excess: blooms().map(excess_bits).sum() }
    }
}

impl BitAllocator {
    pub fn for_new_run(version: &Version, tree: &Tree, cap: Option<usize>) -> Self {
        let is_settled =
            tree.runs.iter().filter(|run| run.level == 0).count() <= SETTLED_LEVEL0_RUNS;
        let purpose = FilterPurpose::NewRun(is_settled.then(|| Account::of(tree)));
        Self::new(version, tree, cap, tree.runs.clone(), purpose)
    }

    /// `others` are the runs of `tree` that the new tables will stand beside.
    pub fn new(
        version: &Version,
        tree: &Tree,
        cap: Option<usize>,
        others: Vec<Arc<Run>>,
        purpose: FilterPurpose,
    ) -> Self {
        let (policy, store_entries) =
            (tree.keyspace.record.settings.policy, cap.map_or(0.0, |_| filter_entries(version)));
        Self { policy, cap, store_entries, others, purpose, rounding_bits: 0.0 }
    }

    /// The bits for a table of `keys` within `range`, whose filter holds `entries`.
    pub fn grant(&mut self, range: &KeyRange, keys: u64, entries: usize) -> FilterBits {
        let entries = entries.max(1) as f64;
        if let FilterPurpose::NewRun(_) = self.purpose {
            self.store_entries += entries;
        }
        let budgeted = self.average_bits();
        let stands_alone = match self.purpose {
            FilterPurpose::NewRun(_) => !self.others.iter().any(|run| run.overlaps(range)),
            FilterPurpose::Merge { saves_ahead } => self.others.is_empty() && !saves_ahead,
            FilterPurpose::FilterRewrite => self.others.is_empty(),
        };
        if self.policy.uniform || stands_alone {
            return FilterBits::exactly(budgeted);
        }
        let largest = self.others.iter().map(|run| run.entries_within(range)).fold(0.0, f64::max);
        let deserved = (largest / keys.max(1) as f64).ln() / LOG_RATE_PER_BIT - THRIFT_BITS;
        // The tolerance is a share of the budget, so a small budget has fewer bits to hand out.
        let mut extra = deserved.clamp(0.0, MAX_EXTRA_BITS) * (budgeted / 10.0).min(1.0);
        let base = BASE_SHARE * budgeted;
        match &mut self.purpose {
            FilterPurpose::FilterRewrite => extra = 0.0,
            FilterPurpose::NewRun(Some(account)) => {
                account.budget += entries * budgeted;
                account.excess += entries * (base - budgeted);
                let level0_runs = self.others.iter().filter(|run| run.level == 0).count();
                let sharers = SETTLED_LEVEL0_RUNS.saturating_sub(level0_runs).max(1) as f64;
                let spare = (PLANNED_EXCESS * account.budget - account.excess).max(0.0);
                extra = extra.min(spare / sharers / entries);
                account.excess += entries * extra;
            }
            _ => {}
        }
        FilterBits { granted: self.round_to_lines(entries * (base + extra)) / entries, budgeted }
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

    fn average_bits(&self) -> f64 {
        let asked = self.policy.bits_per_key;
        let Some(cap) = self.cap else { return asked };
        let affordable = cap as f64 * 8.0 / (self.store_entries.max(1.0) * GROWTH_MARGIN);
        // A young store could afford far more than it will later, and its filters cannot shrink.
        affordable.min(asked.max(affordable / 2.0)).clamp(CAPPED_BITS.0, CAPPED_BITS.1)
    }
}

/// The table to rewrite with fewer bits, if the Bloom filters have come to exceed their budget,
/// as when a large run is deleted from beneath small ones: the one whose bits help least.
/// It is given by the index of its run, and its index in that.
pub fn over_budget_table(tree: &Tree) -> Option<(usize, usize)> {
    let account = Account::of(tree);
    if account.excess <= MAX_EXCESS * account.budget {
        return None;
    }
    let runs = tree.runs.iter().enumerate();
    let tables = runs.flat_map(|(at, run)| {
        run.tables.iter().enumerate().map(move |(index, table)| ((at, index), table))
    });
    let scored = tables.filter_map(|(place, table)| {
        let excess = Some(excess_bits(bloom_of(table)?)).filter(|&excess| excess > LINE_BITS)?;
        Some((excess / entries_around(tree, table), place))
    });
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, victim)| victim)
}

/// Close enough to rank filters by, without loading them.
pub fn bloom_rate(block: &FilterHeader) -> f64 {
    let bits_per_key = block.part_bytes as f64 * 8.0 / block.entries.max(1) as f64;
    block.custom_rate().unwrap_or_else(|| (-LOG_RATE_PER_BIT * bits_per_key).exp())
}

/// A custom filter takes what it takes, and rewriting it would change nothing.
fn bloom_of(table: &LiveTable) -> Option<&FilterHeader> {
    table
        .reader
        .filter_header()
        .filter(|block| !block.is_elastic() && block.custom_name().is_none())
}

/// The bits that a filter has beyond its budget.
fn excess_bits(block: &FilterHeader) -> f64 {
    // Whole lines only: the rest of the part is the filter's parameters.
    (block.part_bytes as f64 * 8.0 / LINE_BITS).floor() * LINE_BITS
        - block.entries as f64 * block.budgeted_bits
}

fn filter_entries(version: &Version) -> f64 {
    let entries = |table: &Arc<LiveTable>| {
        table.reader.filter_header().map_or(table.entries(), |block| block.entries)
    };
    version.tables().map(entries).sum::<u64>() as f64
}
