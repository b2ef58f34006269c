//! Single tables.

mod format;
mod standalone;
