//! The sorted linked lists that hold a memtable's entries, one list for each keyspace.
//!
//! There is one writer at a time, and any number of readers, which never wait. Nodes are ordered
//! by key, and then newest first, also among those of one commit. Once linked, a node is never
//! changed or removed.
//!
//! About every other key has a *shortcut*: an entry in a B-tree that says where to start walking.
//! This is a skip list whose upper levels are a B-tree, so that a search misses the cache some four
//! times in place of fifteen. Each page of the tree also knows how old the nodes that it covers can
//! be, so that a reader of an earlier point jumps over what was written since.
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
#[cfg(test)]
pub use node::NODES_VISITED;
pub use node::{NODE_OVERHEAD_BYTES, Node};
pub use sorted_list::List;

#[cfg(test)]
mod tests;
