//! How messages speak of a store's files.

use std::path::Path;

use super::number::counted;

/// The last part of a path.
pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

/// Such as "3 tables", or "3 tables and 1 value file".
pub fn files(tables: u64, value_files: u64) -> String {
    let tables = counted(tables, "table");
    if value_files == 0 {
        return tables;
    }
    format!("{tables} and {}", counted(value_files, "value file"))
}
