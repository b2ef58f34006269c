//! The filter memory of a store, across all keyspaces: when to plan it again, and for which trees.
//!
//! A store can have very many keyspaces, so an edit looks at all of them only if it must. Without
//! a cap and without Ribbon filters, each table's share depends on that table alone, and only the
//! changed trees are touched. Otherwise the store is *adaptive*: a table that comes or goes
//! changes the share of every other.

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use super::plan::FilterPlan;
use super::{heat, loader};
use crate::base::error::Result;
use crate::base::events::event;
use crate::tree::lsm_tree::Tree;

/// Memory moves only to cut wasted reads by this factor, so that sampling noise moves none.
const MIN_GAIN: f64 = 1.15;

pub struct FilterMemory {
    /// In bytes.
    cap: Option<usize>,
    /// The live trees, and those that snapshots and iterators may still hold, oldest first.
    trees: Vec<Weak<Tree>>,
    /// How many `trees` there were when the dead ones were last removed.
    trees_after_pruning: usize,
    is_adaptive: bool,
    /// A filter could not be loaded, so the next edit tries all trees again.
    has_missing_filters: bool,
}

/// What an edit does to one keyspace.
#[derive(Clone, Copy)]
pub struct ChangedTree<'a> {
    /// `None` if the keyspace is new, or the store is being opened.
    pub before: Option<&'a Arc<Tree>>,
    /// `None` if the keyspace is dropped.
    pub after: Option<&'a Arc<Tree>>,
}

impl ChangedTree<'_> {
    /// Whether it adds or removes a table, or changes the policy of any.
    fn changes_shares(&self) -> bool {
        let (Some(before), Some(after)) = (self.before, self.after) else {
            return self.before.or(self.after).is_some_and(|tree| tree.table_count > 0);
        };
        if before.table_count != after.table_count {
            return true;
        }
        let old_numbers: HashSet<_> = before.tables().map(|table| table.number()).collect();
        let has_new_policy = before.policy() != after.policy();
        after.tables().any(|table| has_new_policy || !old_numbers.contains(&table.number()))
    }
}

impl FilterMemory {
    pub fn new(cap: Option<usize>) -> Self {
        Self {
            cap,
            trees: Vec::new(),
            trees_after_pruning: 0,
            is_adaptive: cap.is_some(),
            has_missing_filters: false,
        }
    }

    pub fn set_cap<'a>(
        &mut self,
        bytes: usize,
        all_trees: impl Iterator<Item = &'a Arc<Tree>>,
    ) -> Result<()> {
        self.cap = Some(bytes);
        self.replan(all_trees)
    }

    /// Makes the trees that an edit has made ready for lookups, even if it fails to load a filter.
    /// `all_trees` are those of the store after the edit.
    pub fn admit<'a>(
        &mut self,
        changes: &[ChangedTree<'_>],
        all_trees: impl Iterator<Item = &'a Arc<Tree>>,
    ) -> Result<()> {
        let mut new_trees: Vec<&Tree> = Vec::new();
        for tree in changes.iter().filter_map(|change| change.after) {
            self.track(tree);
            new_trees.push(tree);
        }

        let is_adaptive = self.is_adaptive || new_trees.iter().any(|tree| tree.has_elastic_filters);
        let shares_change = is_adaptive && changes.iter().any(ChangedTree::changes_shares);
        if shares_change {
            for change in changes {
                if let (Some(before), Some(after)) = (change.before, change.after) {
                    heat::inherit(after, before);
                }
            }
        }
        if shares_change || self.has_missing_filters {
            return self.replan(all_trees);
        }

        let publish = || {
            for tree in &new_trees {
                tree.publish_filters(is_adaptive);
            }
        };
        if is_adaptive {
            publish();
            return Ok(());
        }
        let failures = loader::load(FilterPlan::new(&new_trees, None), publish);
        self.has_missing_filters = failures.is_incomplete;
        failures.into_result()
    }

    /// Plans the filters of all trees again, and loads them.
    pub fn replan<'a>(&mut self, all_trees: impl Iterator<Item = &'a Arc<Tree>>) -> Result<()> {
        let trees: Vec<&Tree> = all_trees.map(Arc::as_ref).collect();
        self.is_adaptive = self.cap.is_some() || trees.iter().any(|tree| tree.has_elastic_filters);
        if self.is_adaptive {
            heat::update_key_shares(&trees);
        }
        self.apply(FilterPlan::new(&trees, self.cap))
    }

    /// Moves memory towards the tables where lookups have been missing, if that gains enough.
    /// Says whether any misses had been counted.
    pub fn rebalance_filters<'a>(
        &mut self,
        all_trees: impl Iterator<Item = &'a Arc<Tree>>,
    ) -> Result<bool> {
        if !self.is_adaptive {
            return Ok(false);
        }
        let trees: Vec<&Tree> = all_trees.map(Arc::as_ref).collect();
        if !heat::learn(&trees) {
            return Ok(false);
        }

        let plan = FilterPlan::new(&trees, self.cap);
        if plan.gain >= MIN_GAIN {
            event!(Debug, "moving filter memory, to waste {:.1} times fewer reads", plan.gain);
            self.apply(plan)?;
        }
        Ok(true)
    }

    /// Carries out a plan for the whole store.
    fn apply(&mut self, plan: FilterPlan<'_>) -> Result<()> {
        let held_trees: Vec<_> = self.trees.iter().filter_map(Weak::upgrade).collect();
        let mut plan = plan;
        if let Some(cap) = self.cap {
            loader::unload_other_range_filters(&plan, &held_trees);
            plan.evict_to_fit(cap, &held_trees);
        }

        let publish = || {
            for tree in &held_trees {
                tree.publish_filters(self.is_adaptive);
            }
        };
        let failures = loader::load(plan, publish);
        self.has_missing_filters = failures.is_incomplete;
        failures.into_result()
    }

    /// Dead trees are removed only when the list has doubled, so that each costs a constant.
    fn track(&mut self, tree: &Arc<Tree>) {
        self.trees.push(Arc::downgrade(tree));
        if self.trees.len() > 2 * self.trees_after_pruning {
            self.trees.retain(|tree| tree.strong_count() > 0);
            self.trees_after_pruning = self.trees.len();
        }
    }
}
