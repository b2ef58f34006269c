//! A table's filters: building them, their headers in the file, and what memory holds of them.

pub mod builder;
pub mod header;
pub mod loaded;
pub mod range_header;
