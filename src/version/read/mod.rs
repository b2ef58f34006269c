//! Reads of a view: each asks the memtables, and then the tree.

mod estimate;
mod get;
