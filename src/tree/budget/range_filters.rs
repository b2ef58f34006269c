//! Which range filters memory holds. Each is held whole or not at all.

use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;

/// The tables that are to hold their range filters.
///
/// Under a cap that is too small for all, range filters give up the same share as the other
/// filters. The smallest stay, since they spare as many reads as large ones.
pub fn choose<'a>(trees: &[&'a Tree], cap: Option<usize>) -> Vec<&'a LiveTable> {
    let mut tables: Vec<&LiveTable> = Vec::new();
    for table in trees.iter().flat_map(|tree| tree.tables()) {
        if table.reader.range_filter_bytes() > 0 {
            tables.push(table);
        }
    }
    let Some(cap) = cap else { return tables };

    let wanted_bytes = total_bytes(&tables) as f64;
    let share = wanted_bytes / (wanted_bytes + point_filter_bytes(trees));
    let mut free_bytes = cap.min((cap as f64 * share).ceil() as usize);

    tables.sort_by_key(|table| table.reader.range_filter_bytes());
    let mut chosen = Vec::new();
    for table in tables {
        let bytes = table.reader.range_filter_bytes();
        if bytes > free_bytes {
            break;
        }
        free_bytes -= bytes;
        chosen.push(table);
    }
    chosen
}

/// The memory that the range filters of `tables` take when they are held.
pub fn total_bytes(tables: &[&LiveTable]) -> usize {
    tables.iter().map(|table| table.reader.range_filter_bytes()).sum()
}

/// What the filters of single keys would take without a cap.
fn point_filter_bytes(trees: &[&Tree]) -> f64 {
    let tables = trees.iter().flat_map(|tree| tree.tables());
    let headers = tables.filter_map(|table| table.reader.filter_header());
    headers.map(|header| header.share_bytes(header.budgeted_bits) as f64).sum()
}
