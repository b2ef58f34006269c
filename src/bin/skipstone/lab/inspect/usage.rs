//! Lists how much of a value file a table points to.

use std::path::Path;

use skipstone::table::ValueFileInfo;

use crate::output::{TextTable, count, file_name};

/// A list with no rows yet. `heading` says what the rows name: tables, or value files.
pub fn usage_table(heading: &str) -> TextTable {
    TextTable::new([heading, "bytes pointed to", "share of the file"])
}

/// Adds one table's `usage` of one value file, under the name of `path`.
pub fn add_usage(table: &mut TextTable, path: &Path, usage: &ValueFileInfo) {
    let percent = usage.used_bytes as f64 * 100.0 / usage.file_bytes.max(1) as f64;
    table.row([file_name(path), count(usage.used_bytes), format!("{percent:.1}%")]);
}
