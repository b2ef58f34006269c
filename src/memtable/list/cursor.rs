//! A position in a list, which can be kept without borrowing the memtable.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::Arc;

use super::lists::Lists;
use super::node::{Header, Node};
use super::sorted_list::List;
use crate::base::writes::KeyspaceId;
use crate::filter::prefetch;

const CACHE_LINE_BYTES: usize = 64;
/// How much of an upcoming node is prefetched.
const PREFETCHED_LINES: usize = 3;

/// It keeps the lists alive, and so the node that it is at.
pub struct ListCursor {
    lists: Arc<Lists>,
    keyspace: KeyspaceId,
    /// Null if it is at no node.
    node: *mut Header,
}

// SAFETY: the pointer is only read through, and leads into the lists, which are `Send + Sync`.
unsafe impl Send for ListCursor {}
// SAFETY: as for `Send`.
unsafe impl Sync for ListCursor {}

impl ListCursor {
    /// A cursor that is at no node yet.
    pub fn new(lists: Arc<Lists>, keyspace: KeyspaceId) -> Self {
        Self { lists, keyspace, node: ptr::null_mut() }
    }

    #[inline]
    pub fn node(&self) -> Option<Node<'_>> {
        Node::from_ptr(self.node)
    }

    /// Moves to the node that `find` picks, given the list and the present node. The lifetime
    /// leaves it no node to pick but one of this list.
    #[inline]
    pub fn move_to(
        &mut self,
        find: impl for<'a> FnOnce(&'a List, Option<Node<'a>>) -> Option<Node<'a>>,
    ) {
        let found = match self.lists.get(self.keyspace) {
            Some(list) => find(list, self.node()),
            None => None,
        };
        let Some(node) = found else {
            self.node = ptr::null_mut();
            return;
        };

        // Neighbours in key order lie far apart in memory, so a walk prefetches two nodes ahead.
        if let Some(ahead) = node.next().and_then(Node::next) {
            for line in 0..PREFETCHED_LINES {
                prefetch(ahead.as_ptr().wrapping_byte_add(CACHE_LINE_BYTES * line));
            }
        }
        self.node = node.as_ptr();
    }
}
