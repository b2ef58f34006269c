//! The sorted linked lists that hold a memtable's entries, one list for each keyspace.
//!
//! There is one writer at a time, and any number of readers, which never wait. Nodes are ordered
//! by key, and then newest first. Once linked, a node is never changed or removed.
//!
//! About every other key has a *shortcut*: an entry in a B-tree that says where to start walking.
//! This is a skip list whose upper levels are a B-tree, so that a search misses the cache some four
//! times in place of fifteen.
//!
//! The unsafe code here rests on one rule. Every node pointer in a link, a shortcut or a cursor
//! leads into the arena of the same [`Lists`], which frees nothing until it is dropped.

mod arena;
mod cursor;
mod lists;
mod node;
mod shortcut_page;
mod shortcuts;
mod sorted_list;

pub use cursor::ListCursor;
pub use lists::Lists;
pub use node::{NODE_OVERHEAD_BYTES, Node};
pub use sorted_list::List;

#[cfg(test)]
mod tests;
