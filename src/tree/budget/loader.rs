//! Carries out a plan: reads, resizes and drops filters, and shows them to lookups.
//!
//! A table is right with any part of its filter, or none. So a failure stops nothing, and it is
//! returned as an error only for a table's first load.

use std::collections::HashSet;
use std::sync::Arc;

use super::plan::{FilterPlan, Grant};
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::storage::ReadPurpose;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;

/// A resized filter is a copy. Old copies are let go of when they add up to this many bytes.
const MAX_REPLACED_BYTES: usize = 1 << 20;

/// What went wrong while a plan was carried out.
#[derive(Default)]
pub struct LoadFailures {
    /// Whether some table holds less than the plan gives it.
    pub is_incomplete: bool,
    /// The first failure of a table's first load.
    first_error: Option<Error>,
}

impl LoadFailures {
    pub fn into_result(self) -> Result<()> {
        match self.first_error {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    fn add(&mut self, error: Error, purpose: ReadPurpose, action: &str) {
        self.is_incomplete = true;
        if matches!(purpose, ReadPurpose::FilterMove) {
            event!(Warn, "cannot {action}: {error}");
        } else if self.first_error.is_none() {
            self.first_error = Some(error);
        }
    }
}

/// Makes memory hold what `plan` says. `publish` must show the tables' filters to lookups.
pub fn load(mut plan: FilterPlan<'_>, publish: impl Fn()) -> LoadFailures {
    let mut failures = LoadFailures::default();
    // These are taken now, since the next step marks the tables as loaded.
    let range_purposes: Vec<_> =
        plan.range_filters.iter().map(|table| purpose_for(table)).collect();

    // Filters shrink before any grows, so that the total stays within the cap throughout.
    plan.grants.sort_by_cached_key(|grant| grant.bytes > grant.table.reader.loaded_filter_bytes());
    let mut replaced_bytes = 0;
    for grant in &plan.grants {
        replaced_bytes += resize(grant, &mut failures);
        if replaced_bytes > MAX_REPLACED_BYTES {
            publish();
            replaced_bytes = 0;
        }
    }

    for (table, purpose) in plan.range_filters.iter().zip(range_purposes) {
        if let Err(error) = table.reader.load_range_filter(purpose) {
            failures.add(error, purpose, "load a range filter");
        }
    }
    publish();
    failures
}

/// Drops each range filter of `trees` that `plan` does not keep.
pub fn unload_other_range_filters(plan: &FilterPlan<'_>, trees: &[Arc<Tree>]) {
    let kept: HashSet<_> = plan.range_filters.iter().map(|table| table.number()).collect();
    for table in trees.iter().flat_map(|tree| tree.tables()) {
        if !kept.contains(&table.number()) {
            table.reader.unload_range_filter();
        }
    }
}

/// Returns the bytes of the copy that has been replaced, if any.
fn resize(grant: &Grant<'_>, failures: &mut LoadFailures) -> usize {
    let table = grant.table;
    let purpose = purpose_for(table);
    table.demand.state.lock().is_loaded = true;

    let held_bytes = table.reader.loaded_filter_bytes();
    if grant.bytes == held_bytes {
        return 0;
    }
    if let Err(error) = table.reader.resize_filter(grant.bytes, purpose) {
        let is_lasting = matches!(error, Error::Damaged { .. } | Error::Stale { .. });
        if is_lasting && matches!(purpose, ReadPurpose::FilterMove) {
            table.demand.state.lock().readable_bytes = held_bytes;
        }
        failures.add(error, purpose, "move filter memory");
    }
    held_bytes
}

fn purpose_for(table: &LiveTable) -> ReadPurpose {
    if table.demand.state.lock().is_loaded {
        ReadPurpose::FilterMove
    } else {
        ReadPurpose::FilterLoad
    }
}
