//! One sorted table (an SSTable), written and read with no store around it.
//!
//! A table's index and filter are loaded when it is opened, so a key that the filter rules out
//! costs no I/O, and any other key costs one read.
//!
//! ```
//! use skipstone::table::{Table, TableWriter};
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("fruit.sst");
//! let mut writer = TableWriter::create(&path)?;
//! writer.put("apple", "red")?;
//! writer.put("lime", "green")?;
//! writer.finish()?;
//!
//! let table = Table::open(&path)?;
//! assert_eq!(table.get("banana")?, None);
//! assert_eq!(table.stats().disk_reads, 0);
//! assert_eq!(table.get("lime")?.unwrap(), "green");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod filter;
mod format;
mod inspect;
mod read;
mod standalone;
mod write;

pub use crate::storage::Compression;
pub use inspect::info::{FilterInfo, RangeFilterInfo, Section, TableInfo, ValueFileInfo};
pub use standalone::options::TableOptions;
pub use standalone::table::Table;
pub use standalone::writer::TableWriter;

pub(crate) use filter::builder::FilterBits;
pub(crate) use filter::header::FilterHeader;
pub(crate) use filter::loaded::{FilterAnswer, LoadedFilter};
pub(crate) use format::properties::{Lineage, Placement};
pub(crate) use inspect::salvage::{LostRange, salvage_without_index};
pub(crate) use read::cursor::{SortedTables, TableCursor};
pub(crate) use read::lookup::KeySearch;
pub(crate) use read::reader::TableReader;
pub(crate) use write::builder::{MIN_ENTRY_BYTES, TableBuilder};
