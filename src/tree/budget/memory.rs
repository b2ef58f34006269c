//! Decides how much of each table's filter memory holds, across all keyspaces, and makes it so.

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use super::plan::{self, Claim};
use super::{allocator, heat, ranges};
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::filter::{FilterKind, FilterPolicy};
use crate::storage::ReadPurpose;
use crate::table::FilterHeader;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;
use crate::version::Version;

/// Memory moves only to cut wasted reads by this factor, so that sampling noise moves none.
const MIN_GAIN: f64 = 1.15;
/// A resized filter is a copy. Old copies are let go of when they add up to this many bytes.
const MAX_REPLACED_BYTES: usize = 1 << 20;

pub struct FilterMemory {
    cap: Option<usize>,
    /// The live trees, and those that snapshots and iterators still hold.
    trees: Vec<Weak<Tree>>,
    /// Whether there is anything to decide.
    is_adaptive: bool,
}

/// How many bytes of its stored filter a table is to hold.
type Grant<'a> = (&'a Arc<LiveTable>, usize);

/// A table that has a filter, and its keyspace's policy.
struct Filtered<'a> {
    table: &'a Arc<LiveTable>,
    block: &'a FilterHeader,
    policy: &'a FilterPolicy,
}

impl Filtered<'_> {
    /// What the table brings to the budget.
    fn share_bytes(&self) -> usize {
        match self.policy.kind {
            Some(FilterKind::Ribbon) => self.block.share_bytes(self.policy.bits_per_key),
            _ => self.block.share_bytes(self.block.budgeted_bits),
        }
    }

    /// Under a uniform policy, it is taken to get lookups in proportion to its keys.
    fn claim(&self, total_entries: u64) -> Claim {
        let Self { table, block, policy } = self;
        let readable_bytes = table.demand.state.lock().readable_bytes;
        Claim {
            misses: if policy.uniform {
                block.entries as f64 / total_entries as f64
            } else {
                table.demand.misses()
            },
            part_bytes: block.part_bytes,
            parts: block.parts.min(readable_bytes / block.part_bytes),
            part_rate: if block.is_elastic() { 0.5 } else { allocator::bloom_rate(block) },
            is_divisible: block.is_elastic(),
        }
    }
}

impl FilterMemory {
    pub fn new(cap: Option<usize>) -> Self {
        Self { cap, trees: Vec::new(), is_adaptive: false }
    }

    pub fn cap(&self) -> Option<usize> {
        self.cap
    }

    pub fn set_cap(&mut self, bytes: usize, version: &Version) -> Result<()> {
        self.cap = Some(bytes);
        self.refit(version, None)
    }

    /// Makes a version ready for lookups, even if it fails to load a filter.
    pub fn admit(&mut self, version: &Version, previous: Option<&Version>) -> Result<()> {
        self.trees.retain(|tree| tree.strong_count() > 0);
        match previous {
            Some(previous) => self.trees.extend(version.trees_not_in(previous).map(Arc::downgrade)),
            None => self.trees.extend(version.trees().map(Arc::downgrade)),
        }
        self.refit(version, previous)
    }

    /// Says whether any misses had been counted.
    pub fn rebalance_filters(&mut self, version: &Version) -> Result<bool> {
        if !self.is_adaptive || !heat::learn(version) {
            return Ok(false);
        }
        let (grants, gain) = self.plan(version);
        if gain >= MIN_GAIN {
            event!(Debug, "moving filter memory, to waste {gain:.1} times fewer reads");
            self.apply(&grants, &ranges::chosen(version, self.cap))?;
        }
        Ok(true)
    }

    pub fn refit(&mut self, version: &Version, previous: Option<&Version>) -> Result<()> {
        self.is_adaptive =
            self.cap.is_some() || filtered(version).any(|one| one.block.is_elastic());
        if self.is_adaptive {
            heat::update_shares(version, previous);
        }
        let ranges = ranges::chosen(version, self.cap);
        if self.cap.is_some() {
            ranges::drop_all_but(&ranges, &self.held_trees());
        }
        self.apply(&self.plan(version).0, &ranges)
    }

    /// The best use of the budget, and how many times fewer reads it wastes than the present one.
    fn plan<'a>(&self, version: &'a Version) -> (Vec<Grant<'a>>, f64) {
        let is_pooled = |one: &Filtered<'_>| {
            self.cap.is_some() || one.block.is_elastic() && !one.policy.uniform
        };
        let (pooled, fixed): (Vec<_>, Vec<_>) = filtered(version).partition(is_pooled);
        let budget = match self.cap {
            Some(cap) => cap
                .saturating_sub(ranges::bytes(&ranges::chosen(version, self.cap)))
                .saturating_sub(pooled.iter().map(|one| one.block.fixed_bytes()).sum()),
            None => pooled.iter().map(Filtered::share_bytes).sum(),
        };
        let total_entries = pooled.iter().map(|one| one.block.entries).sum::<u64>().max(1);
        let claims: Vec<_> = pooled.iter().map(|one| one.claim(total_entries)).collect();
        let best = plan::allocate(&claims, budget);
        let held: Vec<_> =
            pooled.iter().map(|one| one.table.reader.loaded_filter_bytes()).collect();
        let gain = plan::waste(&claims, &held) / plan::waste(&claims, &best).max(f64::MIN_POSITIVE);

        let grants =
            pooled.iter().zip(best).chain(fixed.iter().map(|one| (one, one.share_bytes())));
        (grants.map(|(one, bytes)| (one.table, one.block.round_down(bytes))).collect(), gain)
    }

    /// Shrinks filters before it grows any, so that the total stays within the cap throughout.
    fn apply(&self, grants: &[Grant<'_>], ranges: &[&Arc<LiveTable>]) -> Result<()> {
        let trees = self.held_trees();
        let publish = || trees.iter().for_each(|tree| tree.gather_filters(self.is_adaptive));
        let mut grants = grants.to_vec();
        grants.extend(self.evictions(&grants, ranges, &trees));
        grants.sort_by_cached_key(|(table, bytes)| *bytes > table.reader.loaded_filter_bytes());

        let (mut replaced_bytes, mut outcome) = (0, Ok(()));
        let is_new: Vec<_> =
            ranges.iter().map(|table| !table.demand.state.lock().is_loaded).collect();
        for (table, bytes) in grants {
            let held = table.reader.loaded_filter_bytes();
            let was_loaded = std::mem::replace(&mut table.demand.state.lock().is_loaded, true);
            let purpose =
                if was_loaded { ReadPurpose::FilterMove } else { ReadPurpose::FilterLoad };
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

    fn held_trees(&self) -> Vec<Arc<Tree>> {
        self.trees.iter().filter_map(Weak::upgrade).collect()
    }

    /// Under a cap, tables that only snapshots hold keep their filters in what room is left.
    fn evictions<'a>(
        &self,
        grants: &[Grant<'_>],
        ranges: &[&Arc<LiveTable>],
        trees: &'a [Arc<Tree>],
    ) -> Vec<Grant<'a>> {
        let Some(cap) = self.cap else { return Vec::new() };
        let fixed_bytes =
            |table: &LiveTable| table.reader.filter_header().map_or(0, FilterHeader::fixed_bytes);
        let mut room = cap
            .saturating_sub(ranges::bytes(ranges))
            .saturating_sub(grants.iter().map(|(table, bytes)| bytes + fixed_bytes(table)).sum());
        let mut seen: HashSet<_> = grants
            .iter()
            .map(|(table, _)| table)
            .chain(ranges)
            .map(|table| table.number())
            .collect();
        let retired = trees.iter().rev().flat_map(|tree| tree.tables());
        let retired = retired.filter(|table| seen.insert(table.number()));
        let does_not_fit = |table: &&Arc<LiveTable>| {
            let left = room.checked_sub(table.reader.filter_memory_bytes() as usize);
            left.inspect(|&left| room = left).is_none()
        };
        retired.filter(does_not_fit).map(|table| (table, 0)).collect()
    }
}

fn filtered(version: &Version) -> impl Iterator<Item = Filtered<'_>> {
    version.trees().flat_map(|tree| {
        let policy = &tree.keyspace.record.settings.policy;
        tree.tables().filter_map(move |table| {
            Some(Filtered { table, block: table.reader.filter_header()?, policy })
        })
    })
}

/// A table in use that cannot grow its filter keeps the one it has, which is still right.
fn resize(table: &LiveTable, bytes: usize, purpose: ReadPurpose) -> Result<()> {
    match (table.reader.resize_filter(bytes, purpose), purpose) {
        (Err(error), ReadPurpose::FilterMove) => {
            event!(Warn, "cannot move filter memory: {error}");
            if matches!(error, Error::Damaged { .. } | Error::Stale { .. }) {
                table.demand.state.lock().readable_bytes = table.reader.loaded_filter_bytes();
            }
            Ok(())
        }
        (outcome, _) => outcome,
    }
}
