//! The write-ahead log: a header, then checksummed records.
//!
//! After power loss, unsynced pages may be missing in any order, so a bad record alone does not
//! say whether the log is torn or damaged. Each sync is therefore followed by a mark that
//! vouches for all that it covered: a bad record is damage if a later mark vouches for it.

mod header;
mod headroom;
mod reader;
mod writer;

pub use header::{HEADER_BYTES, Header, LogId};
pub use reader::{Ending, LogReader, Logged};
pub use writer::Log;
