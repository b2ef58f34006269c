//! Walks one keyspace of a memtable, as it was at one point.

use bytes::Bytes;

use super::list::{List, ListCursor, Node};
use super::read_point::is_hidden;
use crate::base::entry::Entry;
use crate::base::error::Result;
use crate::base::key::{KeyRange, head};
use crate::base::sequence::Sequence;
use crate::scan::{Cursor, Deletions, Direction, Peek, Purpose, Scan};

/// After this many versions of one key, a search is quicker than stepping over the rest.
const MAX_STEPS: usize = 8;
/// Each step backward is a search. After this many keys in a row that are too new, a jump is
/// likely to be quicker.
const NEWER_KEYS_BEFORE_JUMP: usize = 3;

pub struct MemtableCursor {
    position: ListCursor,
    visibility: Visibility,
    /// The node here is under a range deletion, and shows as a tombstone.
    is_hidden: bool,
}

/// What decides which nodes a cursor stops at.
struct Visibility {
    sequence: Sequence,
    deletions: Deletions,
    scan: Scan,
}

impl MemtableCursor {
    pub fn new(position: ListCursor, sequence: Sequence, deletions: Deletions, scan: Scan) -> Self {
        Self { position, visibility: Visibility { sequence, deletions, scan }, is_hidden: false }
    }

    fn arrive(&mut self) -> Option<Peek> {
        self.is_hidden = is_hidden(self.position.node()?, &self.visibility.deletions);

        let entry = self.entry()?;
        Some(Peek { head: head(entry.key), kind: entry.kind })
    }
}

impl Cursor for MemtableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>> {
        let visibility = &self.visibility;
        self.position.move_to(|list, _| match visibility.scan.direction {
            Direction::Forward => {
                let start = list.seek(key?, visibility.sequence)?;
                visibility.first_from(list, start)
            }
            Direction::Backward => visibility.last_below(list, key),
        });
        Ok(self.arrive())
    }

    fn advance(&mut self) -> Result<Option<Peek>> {
        let visibility = &self.visibility;
        self.position.move_to(|list, here| match visibility.scan.direction {
            Direction::Forward => visibility.first_from(list, next_key(list, here?)?),
            Direction::Backward => visibility.last_below(list, Some(here?.key())),
        });
        Ok(self.arrive())
    }

    fn entry(&self) -> Option<Entry<'_>> {
        let entry = self.position.node()?.entry();
        Some(if self.is_hidden { Entry::tombstone(entry.key) } else { entry })
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        let entry = self.entry()?;
        Some((Bytes::copy_from_slice(entry.key), Bytes::copy_from_slice(entry.payload)))
    }
}

impl Visibility {
    /// The first visible node from `node` on.
    fn first_from<'a>(&self, list: &'a List, mut node: Node<'a>) -> Option<Node<'a>> {
        while self.scan.reaches(node.key()) {
            if node.sequence() > self.sequence {
                node = list.skip_newer(node, self.sequence)?;
            } else if self.skips(node) {
                node = next_key(list, node)?;
            } else {
                return Some(node);
            }
        }
        None
    }

    /// The visible version of the last key below `key` that has one.
    fn last_below<'a>(&self, list: &'a List, key: Option<&[u8]>) -> Option<Node<'a>> {
        // Invariant: if `node` is too new, so are all versions of its key.
        let mut node = list.last_below(key)?;
        let mut newer_keys = 0;
        while self.scan.reaches(node.key()) {
            if node.sequence() > self.sequence {
                newer_keys += 1;
            } else {
                let visible = list.seek(node.key(), self.sequence)?;
                if !self.skips(visible) {
                    return Some(visible);
                }
                newer_keys = 0;
            }

            node = if newer_keys < NEWER_KEYS_BEFORE_JUMP {
                list.last_below(Some(node.key()))?
            } else {
                list.skip_newer_below(node.key(), self.sequence)?
            };
        }
        None
    }

    /// A user's scan is shown hidden nodes, so that it can count them and learn to jump them.
    fn skips(&self, node: Node<'_>) -> bool {
        self.scan.purpose == Purpose::Background && is_hidden(node, &self.deletions)
    }
}

/// The first node after all versions of `node`'s key.
fn next_key<'a>(list: &'a List, node: Node<'a>) -> Option<Node<'a>> {
    let mut next = node;
    for _ in 0..MAX_STEPS {
        next = next.next()?;
        if next.key() != node.key() {
            return Some(next);
        }
    }

    // No node is this old.
    list.seek(node.key(), Sequence::ZERO)
}

/// The newest node of each key in `range`.
pub fn keys_in<'a>(list: &'a List, range: &KeyRange) -> impl Iterator<Item = Node<'a>> {
    let first = list.seek(&range.start, Sequence::MAX);
    std::iter::successors(first, |&node| next_key(list, node))
        .take_while(|node| range.end.is_after(node.key()))
}
