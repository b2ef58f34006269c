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

mod appender;
mod block;
mod builder;
mod cache;
mod check;
mod compression;
mod cursor;
mod description;
mod false_positives;
mod fetcher;
mod file;
mod filter_block;
mod filter_builder;
mod filters;
mod find;
mod footer;
mod held_filter;
mod index;
mod info;
mod packer;
mod properties;
mod range_block;
mod reader;
mod salvage;
mod standalone;
mod values;

pub use compression::Compression;
pub use info::{FilterInfo, RangeFilterInfo, Section, TableInfo, ValueFileInfo};
pub use standalone::{Table, TableOptions, TableWriter};

pub(crate) use builder::{Builder, MIN_ENTRY_BYTES};
pub(crate) use cache::BlockCache;
pub(crate) use cursor::{TableCursor, Tables};
pub(crate) use file::{ReadFor, Storage, TableFile};
pub(crate) use filter_block::{FilterBits, FilterBlock};
pub(crate) use held_filter::Filter;
pub(crate) use properties::{Lineage, Placement};
pub(crate) use reader::Reader;
pub(crate) use salvage::scavenge;
pub(crate) use values::{Pointer, ValueFile, ValueFileUse, ValueWriter};
