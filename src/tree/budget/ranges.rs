//! Which range filters memory holds. Each is held whole or not at all.

use std::collections::HashSet;
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::events::event;
use crate::storage::ReadPurpose;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;
use crate::version::Version;

/// The tables that are to hold their range filters. Under a cap that is too small for all, range
/// filters give up the same share as the others, and the smallest, which spare as many reads as
/// large ones, stay.
pub fn chosen(version: &Version, cap: Option<usize>) -> Vec<&Arc<LiveTable>> {
    let size = |table: &&Arc<LiveTable>| table.reader.range_filter_bytes();
    let mut tables: Vec<_> = version.tables().filter(|table| size(table) > 0).collect();
    let Some(cap) = cap else { return tables };
    let others = version
        .tables()
        .filter_map(|table| table.reader.filter_header())
        .map(|block| block.share_bytes(block.budgeted_bits) as f64);
    let wanted: f64 = tables.iter().map(|table| size(table) as f64).sum();
    let share = wanted / (wanted + others.sum::<f64>());
    let mut room = cap.min((cap as f64 * share).ceil() as usize);
    tables.sort_by_key(size);
    tables.retain(|table| room.checked_sub(size(table)).map(|left| room = left).is_some());
    tables
}

pub fn bytes(chosen: &[&Arc<LiveTable>]) -> usize {
    chosen.iter().map(|table| table.reader.range_filter_bytes()).sum()
}

/// Lets go of all others, also those of tables that only snapshots hold.
pub fn drop_all_but(chosen: &[&Arc<LiveTable>], trees: &[Arc<Tree>]) {
    let kept: HashSet<_> = chosen.iter().map(|table| table.number()).collect();
    let tables = trees.iter().flat_map(|tree| tree.tables());
    tables.filter(|table| !kept.contains(&table.number())).for_each(|table| {
        table.reader.unload_range_filter();
    });
}

/// A table in use that cannot load its range filter goes on without, which is still right.
pub fn load(table: &LiveTable, is_new: bool) -> Result<()> {
    if is_new {
        return table.reader.load_range_filter(ReadPurpose::FilterLoad);
    }
    if let Err(error) = table.reader.load_range_filter(ReadPurpose::FilterMove) {
        event!(Warn, "cannot load a range filter: {error}");
    }
    Ok(())
}
