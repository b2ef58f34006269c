//! Walks one keyspace of a memtable, as it was at one point.

use bytes::Bytes;

use super::list::{List, ListCursor, Node};
use super::read_point::is_hidden;
use crate::base::entry::Entry;
use crate::base::error::Result;
use crate::base::key::head;
use crate::scan::{Cursor, Deletions, Direction, Peek, Purpose, Scan};

/// After this many versions of one key, a search is quicker than stepping over the rest.
const MAX_STEPS: usize = 8;

pub struct MemtableCursor {
    position: ListCursor,
    walk: Walk,
    /// The node here is under a range deletion, and shows as a tombstone.
    is_hidden: bool,
}

struct Walk {
    sequence: u64,
    deletions: Deletions,
    scan: Scan,
}

impl MemtableCursor {
    pub fn new(position: ListCursor, sequence: u64, deletions: Deletions, scan: Scan) -> Self {
        Self { position, walk: Walk { sequence, deletions, scan }, is_hidden: false }
    }

    fn arrive(&mut self) -> Option<Peek> {
        self.is_hidden = is_hidden(self.position.node()?, &self.walk.deletions);
        self.entry().map(|entry| Peek { head: head(entry.key), kind: entry.kind })
    }
}

impl Cursor for MemtableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>> {
        let walk = &self.walk;
        self.position.move_to(|list, _| match walk.scan.direction {
            Direction::Forward => walk.visible_from(list, list.seek(key?, walk.sequence)?),
            Direction::Backward => walk.visible_below(list, key),
        });
        Ok(self.arrive())
    }

    fn advance(&mut self) -> Result<Option<Peek>> {
        let walk = &self.walk;
        self.position.move_to(|list, here| match walk.scan.direction {
            Direction::Forward => walk.visible_from(list, next_key(list, here?)?),
            Direction::Backward => walk.visible_below(list, Some(here?.key())),
        });
        Ok(self.arrive())
    }

    fn entry(&self) -> Option<Entry<'_>> {
        let entry = self.position.node()?.entry();
        Some(if self.is_hidden { Entry::tombstone(entry.key) } else { entry })
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.entry()
            .map(|entry| (Bytes::copy_from_slice(entry.key), Bytes::copy_from_slice(entry.payload)))
    }
}

/// The first node after all versions of `node`'s key.
pub fn next_key<'a>(list: &'a List, node: Node<'a>) -> Option<Node<'a>> {
    let mut next = node;
    for _ in 0..MAX_STEPS {
        next = next.next()?;
        if next.key() != node.key() {
            return Some(next);
        }
    }
    // Sequence numbers start at 1.
    list.seek(node.key(), 0)
}

impl Walk {
    /// A user's scan is shown hidden nodes, so that it can count them and learn to jump them.
    fn skips(&self, node: Node<'_>) -> bool {
        self.scan.purpose == Purpose::Background && is_hidden(node, &self.deletions)
    }

    fn visible_from<'a>(&self, list: &'a List, mut node: Node<'a>) -> Option<Node<'a>> {
        while self.scan.reaches(node.key()) {
            node = if node.sequence() > self.sequence {
                list.seek(node.key(), self.sequence)?
            } else if self.skips(node) {
                next_key(list, node)?
            } else {
                return Some(node);
            };
        }
        None
    }

    fn visible_below<'a>(&self, list: &'a List, key: Option<&[u8]>) -> Option<Node<'a>> {
        let mut oldest = list.last_below(key)?;
        while self.scan.reaches(oldest.key()) {
            match list.seek(oldest.key(), self.sequence) {
                Some(node) if node.key() == oldest.key() && !self.skips(node) => return Some(node),
                _ => oldest = list.last_below(Some(oldest.key()))?,
            }
        }
        None
    }
}
