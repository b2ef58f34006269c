//! Reads an open table.
//!
//! `reader` opens it and fetches its blocks. On that, `lookup` finds one key and `cursor` scans.

mod block_cursor;
pub mod cursor;
mod fetcher;
mod filter_loading;
pub mod lookup;
mod range_check;
pub mod reader;
