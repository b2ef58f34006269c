//! Sorted keys laid out for searching: mostly a binary search over a flat array of integers.
//!
//! The keys form a trie. A node holds what all its keys share, once, and tells them apart by their
//! next seven bytes, their *head*. Keys that agree in those too go down into a child:
//!
//! ```text
//! "tenant/" ─┬─ "acme/us" → "ers/" ─┬─ "03f"       heads: 03f  9c1  b  04  e7
//!            │                      └─ "9c1"              └ acme ┘     └ bolt ┘
//!            ├─ "b"
//!            └─ "bolt/us" → "ers/" ─┬─ "04"
//!                                   └─ "e7"
//! ```
//!
//! Each key has one head, in one array, taken in the deepest node that holds it. So the heads
//! ascend between any two children of a node, and a search compares only those of one such stretch.

mod build;
mod head;
mod key_list;
mod search;
mod trie;

pub use key_list::KeyList;
pub use trie::{Fences, GROUP};

#[cfg(test)]
mod tests;
