//! Reads a RocksDB or LevelDB store through RocksDB's own `ldb`, whole or not at all.
//!
//! Left to itself, `ldb` can give part of a store, or wrong values, and report success:
//!
//! - `dump` stops at a damaged block without a word. `scan` fails there, so that is what runs.
//! - Opening a store drops all that follows a damaged record of a log. `dump_wal` complains.
//! - Merge operands whose operator it lacks are joined with colons. They are counted first.

mod ldb;
mod manifest;
mod options_file;
mod shadow;
mod store;

pub use store::{ColumnFamily, DEFAULT_FAMILY, RocksDbStore};
