//! An embedded LSM key-value store whose filters keep absent keys off the disk.
//!
//! ```
//! use skipstone::Db;
//!
//! # let dir = tempfile::tempdir()?;
//! let db = Db::open(&dir)?;
//! db.put("user/ada", "1815")?;
//! db.put("user/grace", "1906")?;
//! db.flush()?;
//!
//! // The table's filter answers for a key that is not there.
//! assert_eq!(db.get("user/edsger")?, None);
//! assert_eq!(db.stats().disk_reads, 0);
//!
//! for entry in db.prefix("user/").rev() {
//!     let (key, value) = entry?;
//!     println!("{key:?} was born in {value:?}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A write goes to a log and to a sorted buffer in memory, the memtable. A full memtable becomes
//! a sorted table on disk, and tables are merged in the background. A lookup may have to ask one
//! table of every sorted run, so each table has a filter in memory that rules out nearly all the
//! keys that it does not hold.
//!
//! | to | see |
//! |---|---|
//! | read and write | [`Db`], [`WriteBatch`], [`Snapshot`], [`Iter`] |
//! | keep several sets of keys, and change them together | [`Keyspace`], [`Transaction`] |
//! | find out why writes fail | [`Db::health`], [`Error::shortage`] |
//! | choose filters and bound memory | [`Options`], [`FilterPolicy`] |
//! | count reads made and avoided | [`Stats`], [`Db::explain`] |
//! | back up, check and repair | [`Db::checkpoint`], [`Db::verify`], [`Options::repair`] |
//! | use one table or one filter alone | [`table`], [`filter`] |
//!
//! The default feature `cli` builds the `skipstone` binary, and turns on `lab`, the module of
//! experiments. An application needs neither: depend on it with `default-features = false`.
//! The feature `remote` adds the module of that name: backups in object stores, read in place.

mod base;
mod blob;
mod compaction;
mod db;
mod engine;
pub mod filter;
mod fs;
#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(feature = "lab")]
pub mod lab;
mod maintenance;
mod memtable;
#[cfg(test)]
mod proof;
#[cfg(feature = "remote")]
pub mod remote;
mod scan;
mod storage;
pub mod table;
mod tree;
mod version;
mod wal;

pub use base::error::{Error, Result, Shortage};
pub use base::key::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES};
pub use base::stats::Stats;
pub use bytes::Bytes;
pub use db::{BatchKeyspace, BulkLoad, Db, Keyspace, KeyspaceOptions, MAX_KEYSPACE_NAME_BYTES};
pub use db::{Explanation, Options, Outcome, Snapshot, Step, TableSummary};
pub use db::{Transaction, TransactionKeyspace, WriteBatch};
pub use engine::{Health, MAX_HISTORY_BYTES, MAX_KEYSPACES};
pub use filter::policy::{FilterKind, FilterPolicy, PrefixRule};
pub use maintenance::{Loss, Salvage, Verification};
pub use scan::{Iter, Keys};
pub use table::Compression;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/filters.md")]
struct FiltersPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/tuning.md")]
struct TuningPage;

#[cfg(all(doctest, feature = "remote"))]
#[doc = include_str!("../docs/remote.md")]
struct RemotePage;

#[cfg(doctest)]
#[doc = include_str!("../docs/tutorial.md")]
struct Tutorial;

#[cfg(doctest)]
#[doc = include_str!("../docs/keyspaces.md")]
struct KeyspacesPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/transactions.md")]
struct TransactionsPage;
