//! Reads of a view: each asks the memtables, and then the tree.

mod estimate;
mod get;
mod get_many;

pub use get::Probe;
