//! The sorted write buffer of all keyspaces. It keeps every version of a key, so that it can be
//! read as it was at any point.

mod buffer;
mod cursor;
mod estimate;
mod gaps;
mod known_gaps;
mod list;
mod read_point;

pub use buffer::{Memtable, Wanted};
pub use gaps::Horizon;
pub use read_point::ReadPoint;
