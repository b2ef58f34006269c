//! The write-ahead log: a header, and then checksummed records.
//!
//! After a power cut, unsynced pages may be missing in any order. So a bad record alone does not
//! say whether the log is torn or damaged. Each sync is therefore followed by a *sync marker*, a
//! record that says how much the sync covered. A bad record is damage if a later marker covers it.
//!
//! Batches carry no numbers. Each is the commit after the one before, unless a record in between
//! gives its number.

mod header;
mod preallocation;
mod reader;
mod window;
mod writer;

pub use header::{HEADER_BYTES, Header, LogId};
pub use reader::{Ending, LogReader, Logged};
pub use writer::Log;
