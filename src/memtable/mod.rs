//! The sorted write buffer of all keyspaces. It keeps every version of a key, so that it can be
//! read as it was after any commit.

mod cursor;
mod estimate;
mod list;
#[allow(clippy::module_inception, reason = "the folder's main type has a file of its own")]
mod memtable;
mod read_point;
mod shared_spans;
#[cfg(test)]
mod tests;

pub use memtable::{Memtable, Wanted};
pub use read_point::ReadPoint;
