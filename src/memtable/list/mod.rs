//! The sorted lists that hold a memtable's entries.

mod arena;
mod shortcuts;
mod sorted_list;

pub use sorted_list::{List, ListCursor, Lists, NODE_OVERHEAD_BYTES, Node};
