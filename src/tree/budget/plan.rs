//! Decides how much of each table's filters memory is to hold. Nothing here changes a filter.

use std::collections::HashSet;
use std::sync::Arc;

use super::allocator::LOG_RATE_PER_BIT;
use super::greedy::{self, Claim};
use super::range_filters;
use crate::filter::{FilterKind, FilterPolicy};
use crate::table::FilterHeader;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;

/// The best use of the filter memory of some trees.
pub struct FilterPlan<'a> {
    pub grants: Vec<Grant<'a>>,
    /// The tables that are to hold their range filters.
    pub range_filters: Vec<&'a LiveTable>,
    /// How many times fewer reads the plan wastes than what memory holds now.
    pub gain: f64,
}

/// How many bytes of its stored filter a table is to hold.
pub struct Grant<'a> {
    pub table: &'a LiveTable,
    pub bytes: usize,
}

impl<'a> FilterPlan<'a> {
    /// Filters that can trade memory form a pool: all of them under a cap, and otherwise the
    /// Ribbon filters of policies that are not uniform. Each of the others gets its own share.
    pub fn new(trees: &[&'a Tree], cap: Option<usize>) -> Self {
        let range_filters = range_filters::choose(trees, cap);
        let (pooled, fixed): (Vec<_>, Vec<_>) =
            filters_of(trees).into_iter().partition(|filter| cap.is_some() || filter.can_trade());

        let pool_bytes = match cap {
            Some(cap) => {
                let overhead: usize = pooled.iter().map(|filter| filter.header.fixed_bytes()).sum();
                cap.saturating_sub(range_filters::total_bytes(&range_filters) + overhead)
            }
            None => pooled.iter().map(TableFilter::share_bytes).sum(),
        };
        let pool_entries = pooled.iter().map(|filter| filter.header.entries).sum();
        let claims: Vec<_> = pooled.iter().map(|filter| filter.claim(pool_entries)).collect();
        let best = greedy::allocate(&claims, pool_bytes);

        let held: Vec<_> =
            pooled.iter().map(|filter| filter.table.reader.loaded_filter_bytes()).collect();
        let best_waste = greedy::waste(&claims, &best).max(f64::MIN_POSITIVE);
        let gain = greedy::waste(&claims, &held) / best_waste;

        let mut grants = Vec::new();
        for (filter, bytes) in pooled.iter().zip(best) {
            grants.push(filter.grant(bytes));
        }
        for filter in &fixed {
            grants.push(filter.grant(filter.share_bytes()));
        }
        Self { grants, range_filters, gain }
    }

    /// Lets the tables that only snapshots hold keep their filters in what the plan leaves of
    /// `cap`, newest first, and takes the filters of the rest. `held_trees` are oldest first.
    pub fn evict_to_fit(&mut self, cap: usize, held_trees: &'a [Arc<Tree>]) {
        let mut planned_bytes = range_filters::total_bytes(&self.range_filters);
        let mut seen: HashSet<_> = self.range_filters.iter().map(|table| table.number()).collect();
        for Grant { table, bytes } in &self.grants {
            let overhead = table.reader.filter_header().map_or(0, FilterHeader::fixed_bytes);
            planned_bytes += bytes + overhead;
            seen.insert(table.number());
        }

        let mut free_bytes = cap.saturating_sub(planned_bytes);
        for table in held_trees.iter().rev().flat_map(|tree| tree.tables()) {
            if !seen.insert(table.number()) {
                continue;
            }
            let bytes = table.reader.filter_memory_bytes() as usize;
            if bytes <= free_bytes {
                free_bytes -= bytes;
            } else {
                self.grants.push(Grant { table, bytes: 0 });
            }
        }
    }
}

/// A table that has a filter, and its keyspace's policy.
struct TableFilter<'a> {
    table: &'a LiveTable,
    header: &'a FilterHeader,
    policy: &'a FilterPolicy,
}

fn filters_of<'a>(trees: &[&'a Tree]) -> Vec<TableFilter<'a>> {
    let mut filters = Vec::new();
    for tree in trees {
        for table in tree.tables() {
            if let Some(header) = table.reader.filter_header() {
                filters.push(TableFilter { table, header, policy: tree.policy() });
            }
        }
    }
    filters
}

impl<'a> TableFilter<'a> {
    fn can_trade(&self) -> bool {
        self.header.is_elastic() && !self.policy.uniform
    }

    /// What the table brings to the budget.
    fn share_bytes(&self) -> usize {
        match self.policy.kind {
            Some(FilterKind::Ribbon) => self.header.share_bytes(self.policy.bits_per_key),
            _ => self.header.share_bytes(self.header.budgeted_bits),
        }
    }

    fn claim(&self, pool_entries: u64) -> Claim {
        let header = self.header;
        // Under a uniform policy, a table is taken to get lookups in proportion to its keys.
        let misses = if self.policy.uniform {
            header.entries as f64 / pool_entries.max(1) as f64
        } else {
            self.table.demand.misses()
        };
        let readable_bytes = self.table.demand.state.lock().readable_bytes;
        Claim {
            misses,
            part_bytes: header.part_bytes,
            parts: header.parts.min(readable_bytes / header.part_bytes),
            part_rate: self.part_rate(),
            is_divisible: header.is_elastic(),
        }
    }

    /// The false-positive rate of one part. It is close enough to rank filters without loading them.
    fn part_rate(&self) -> f64 {
        if self.header.is_elastic() {
            return 0.5;
        }
        if let Some(rate) = self.header.custom_rate() {
            return rate;
        }
        let bits_per_key = self.header.part_bytes as f64 * 8.0 / self.header.entries.max(1) as f64;
        (-LOG_RATE_PER_BIT * bits_per_key).exp()
    }

    fn grant(&self, bytes: usize) -> Grant<'a> {
        Grant { table: self.table, bytes: self.header.round_down(bytes) }
    }
}
