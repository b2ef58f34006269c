//! Walks a memtable as it was at one moment.

use std::sync::Arc;

use bytes::Bytes;

use super::Moment;
use super::list::{List, Node, Position};
use crate::entry::Entry;
use crate::error::Result;
use crate::key::head;
use crate::scan::{Cursor, Direction, Glimpse, Scan};

/// After this many versions of one key, a search is quicker than stepping over the rest.
const MAX_STEPS: usize = 8;

pub struct MemtableCursor {
    position: Position,
    moment: Moment,
    scan: Scan,
}

impl MemtableCursor {
    pub fn new(list: Arc<List>, moment: Moment, scan: Scan) -> Self {
        Self { position: Position::new(list), moment, scan }
    }

    fn glimpse(&self) -> Option<Glimpse> {
        self.entry().map(|entry| Glimpse { head: head(entry.key), kind: entry.kind })
    }
}

impl Cursor for MemtableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Glimpse>> {
        let Self { position, moment, scan } = self;
        position.go(|list, _| match scan.direction {
            Direction::Forward => {
                visible_from(list, moment, scan, list.seek(key?, moment.sequence)?)
            }
            Direction::Backward => visible_below(list, moment, scan, key),
        });
        Ok(self.glimpse())
    }

    fn advance(&mut self) -> Result<Option<Glimpse>> {
        let Self { position, moment, scan } = self;
        position.go(|list, here| match scan.direction {
            Direction::Forward => visible_from(list, moment, scan, next_key(list, here?)?),
            Direction::Backward => visible_below(list, moment, scan, Some(here?.key())),
        });
        Ok(self.glimpse())
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.position.node().map(Node::entry)
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.entry()
            .map(|entry| (Bytes::copy_from_slice(entry.key), Bytes::copy_from_slice(entry.payload)))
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
    // Sequence numbers start at 1.
    list.seek(node.key(), 0)
}

fn visible_from<'a>(
    list: &'a List,
    moment: &Moment,
    scan: &Scan,
    mut node: Node<'a>,
) -> Option<Node<'a>> {
    while scan.reaches(node.key()) {
        node = if node.sequence() > moment.sequence {
            list.seek(node.key(), moment.sequence)?
        } else if moment.hides(node) {
            next_key(list, node)?
        } else {
            return Some(node);
        };
    }
    None
}

fn visible_below<'a>(
    list: &'a List,
    moment: &Moment,
    scan: &Scan,
    key: Option<&[u8]>,
) -> Option<Node<'a>> {
    let mut oldest = list.last_below(key)?;
    while scan.reaches(oldest.key()) {
        match list.seek(oldest.key(), moment.sequence) {
            Some(node) if node.key() == oldest.key() && !moment.hides(node) => return Some(node),
            _ => oldest = list.last_below(Some(oldest.key()))?,
        }
    }
    None
}
