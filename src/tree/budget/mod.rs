//! Filter memory as one budget, spent where it avoids the most reads.
//!
//! The reads wasted per absent key are the sum of the rates of the filters asked. For a given
//! memory that sum is least when each filter's rate is proportional to its keys divided by the
//! absent lookups that reach it. Bloom filters are sized by that rule when they are written
//! ([`Allowance`]). Ribbon filters are resized by it at any time ([`FilterMemory`]).

mod allowance;
mod demand;
mod plan;
mod ranges;

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use super::directory::LiveTable;
use super::version::{Version, numbers};
use crate::error::{Error, Result};
use crate::filter::policy::{FilterKind, FilterPolicy};
use crate::table::{FilterBlock, ReadFor};
use plan::Claim;

pub use allowance::{Allowance, overspender};
pub use demand::Demand;

/// Memory moves only to cut wasted reads by this factor, so that sampling noise moves none.
const MIN_GAIN: f64 = 1.15;
/// A resized filter is a copy. Old copies are let go of when they add up to this many bytes.
const MAX_REPLACED_BYTES: usize = 1 << 20;

/// Decides how much of each table's filter memory holds, and makes it so.
pub struct FilterMemory {
    policy: FilterPolicy,
    cap: Option<usize>,
    /// The live version, and those that snapshots and iterators still hold.
    versions: Vec<Weak<Version>>,
    /// Whether there is anything to decide.
    is_adaptive: bool,
}

/// How many bytes of its stored filter a table is to hold.
type Grant<'a> = (&'a Arc<LiveTable>, usize);

impl FilterMemory {
    pub fn new(policy: FilterPolicy, cap: Option<usize>) -> Self {
        Self { policy, cap, versions: Vec::new(), is_adaptive: false }
    }

    pub fn cap(&self) -> Option<usize> {
        self.cap
    }

    pub fn set_cap(&mut self, bytes: usize, version: &Arc<Version>) -> Result<()> {
        self.cap = Some(bytes);
        version.tables().next().inspect(|table| table.reader.file.storage.forget_false_positives());
        self.refit(version, None)
    }

    /// Makes a version ready for lookups, even if it fails to load a filter.
    pub fn admit(&mut self, version: &Arc<Version>, previous: Option<&Version>) -> Result<()> {
        self.versions.retain(|version| version.strong_count() > 0);
        self.versions.push(Arc::downgrade(version));
        self.refit(version, previous)
    }

    pub fn follow_misses(&mut self, version: &Version) -> Result<()> {
        if !self.is_adaptive || !demand::learn(version) {
            return Ok(());
        }
        let (grants, gain) = self.plan(version);
        if gain < MIN_GAIN {
            return Ok(());
        }
        log::debug!("moving filter memory, to waste {gain:.1} times fewer reads");
        self.apply(&grants, &ranges::chosen(version, self.cap))
    }

    fn refit(&mut self, version: &Version, previous: Option<&Version>) -> Result<()> {
        self.is_adaptive =
            self.cap.is_some() || filtered(version).any(|(_, block)| block.is_elastic());
        if self.is_adaptive {
            demand::survey(version, previous);
        }
        let ranges = ranges::chosen(version, self.cap);
        if self.cap.is_some() {
            let versions: Vec<_> = self.versions.iter().filter_map(Weak::upgrade).collect();
            ranges::drop_all_but(&ranges, &versions);
        }
        self.apply(&self.plan(version).0, &ranges)
    }

    /// The best use of the budget, and how many times fewer reads it wastes than the present one.
    fn plan<'a>(&self, version: &'a Version) -> (Vec<Grant<'a>>, f64) {
        let share = |block: &FilterBlock| match self.policy.kind {
            Some(FilterKind::Ribbon) => block.share_bytes(self.policy.bits_per_key),
            _ => block.share_bytes(block.budgeted_bits),
        };
        let is_pooled =
            |block: &FilterBlock| self.cap.is_some() || block.is_elastic() && !self.policy.uniform;
        let (pooled, fixed): (Vec<_>, Vec<_>) =
            filtered(version).partition(|(_, block)| is_pooled(block));
        let budget = match self.cap {
            Some(cap) => cap
                .saturating_sub(ranges::bytes(&ranges::chosen(version, self.cap)))
                .saturating_sub(pooled.iter().map(|(_, block)| block.fixed_bytes()).sum()),
            None => pooled.iter().map(|(_, block)| share(block)).sum(),
        };
        let claim = |&(table, block): &(&Arc<LiveTable>, &FilterBlock)| Claim {
            misses: if self.policy.uniform { block.entries as f64 } else { table.demand.misses() },
            part_bytes: block.part_bytes,
            parts: block.parts.min(table.demand.readable_bytes() / block.part_bytes),
            part_rate: if block.is_elastic() { 0.5 } else { allowance::bloom_rate(block) },
            is_divisible: block.is_elastic(),
        };
        let claims: Vec<_> = pooled.iter().map(claim).collect();
        let best = plan::allocate(&claims, budget);
        let held: Vec<_> =
            pooled.iter().map(|(table, _)| table.reader.held_filter_bytes()).collect();
        let gain = plan::waste(&claims, &held) / plan::waste(&claims, &best).max(f64::MIN_POSITIVE);

        let fixed = fixed.into_iter().map(|(table, block)| ((table, block), share(block)));
        let grants = pooled.into_iter().zip(best).chain(fixed);
        (grants.map(|((table, block), bytes)| (table, block.round_down(bytes))).collect(), gain)
    }

    /// Shrinks filters before it grows any, so that the total stays within the cap throughout.
    fn apply(&self, grants: &[Grant<'_>], ranges: &[&Arc<LiveTable>]) -> Result<()> {
        let versions: Vec<_> = self.versions.iter().filter_map(Weak::upgrade).collect();
        let publish =
            || versions.iter().for_each(|version| version.gather_filters(self.is_adaptive));
        let mut grants = grants.to_vec();
        grants.extend(self.evictions(&grants, ranges, &versions));
        grants.sort_by_cached_key(|(table, bytes)| *bytes > table.reader.held_filter_bytes());

        let (mut replaced_bytes, mut outcome) = (0, Ok(()));
        let is_new: Vec<_> = ranges.iter().map(|table| !table.demand.has_had_grant()).collect();
        for (table, bytes) in grants {
            let held = table.reader.held_filter_bytes();
            let purpose =
                if table.demand.first_grant() { ReadFor::FilterLoad } else { ReadFor::FilterMove };
            if bytes != held {
                outcome = outcome.and(resize(table, bytes, purpose));
                replaced_bytes += held;
            }
            if replaced_bytes > MAX_REPLACED_BYTES {
                publish();
                replaced_bytes = 0;
            }
        }
        for (table, is_new) in ranges.iter().zip(is_new) {
            outcome = outcome.and(ranges::load(table, is_new));
        }
        publish();
        outcome
    }

    /// Under a cap, tables that only snapshots hold keep their filters in what room is left.
    fn evictions<'a>(
        &self,
        grants: &[Grant<'_>],
        ranges: &[&Arc<LiveTable>],
        versions: &'a [Arc<Version>],
    ) -> Vec<Grant<'a>> {
        let Some(cap) = self.cap else { return Vec::new() };
        let fixed_bytes =
            |table: &LiveTable| table.reader.filter_block().map_or(0, FilterBlock::fixed_bytes);
        let mut room = cap
            .saturating_sub(ranges::bytes(ranges))
            .saturating_sub(grants.iter().map(|(table, bytes)| bytes + fixed_bytes(table)).sum());
        let mut seen: HashSet<_> =
            numbers(grants.iter().map(|(table, _)| *table).chain(ranges.iter().copied()));
        let retired = versions.iter().rev().flat_map(|version| version.tables());
        let retired = retired.filter(|table| seen.insert(table.number()));
        let does_not_fit = |table: &&Arc<LiveTable>| {
            let left = room.checked_sub(table.reader.filter_memory_bytes() as usize);
            left.inspect(|&left| room = left).is_none()
        };
        retired.filter(does_not_fit).map(|table| (table, 0)).collect()
    }
}

fn filtered(version: &Version) -> impl Iterator<Item = (&Arc<LiveTable>, &FilterBlock)> {
    version.tables().filter_map(|table| Some((table, table.reader.filter_block()?)))
}

/// A table in use that cannot grow its filter keeps the one it has, which is still right.
fn resize(table: &LiveTable, bytes: usize, purpose: ReadFor) -> Result<()> {
    match (table.reader.resize_filter(bytes, purpose), purpose) {
        (Err(error), ReadFor::FilterMove) => {
            log::warn!("cannot move filter memory: {error}");
            if matches!(error, Error::Damaged { .. } | Error::Stale { .. }) {
                table.demand.set_readable_bytes(table.reader.held_filter_bytes());
            }
            Ok(())
        }
        (outcome, _) => outcome,
    }
}
