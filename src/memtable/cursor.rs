//! Walks a memtable as it was at one moment.

use std::sync::Arc;

use super::Moment;
use super::skiplist::{Node, Position, Skiplist};
use crate::entry::Entry;
use crate::error::Result;
use crate::scan::{Cursor, Direction};

/// After this many versions of one key, a search is quicker than stepping over the rest.
const MAX_STEPS: usize = 8;

pub struct MemtableCursor {
    position: Position,
    moment: Moment,
    direction: Direction,
}

impl MemtableCursor {
    pub fn new(list: Arc<Skiplist>, moment: Moment, direction: Direction) -> Self {
        Self { position: Position::new(list), moment, direction }
    }
}

impl Cursor for MemtableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<()> {
        let moment = &self.moment;
        self.position.go(|list, _| match self.direction {
            Direction::Forward => visible_from(list, moment, list.seek(key?, moment.sequence)),
            Direction::Backward => visible_below(list, moment, key),
        });
        Ok(())
    }

    fn advance(&mut self) -> Result<()> {
        let moment = &self.moment;
        self.position.go(|list, here| match self.direction {
            Direction::Forward => visible_from(list, moment, next_key(list, here?)),
            Direction::Backward => visible_below(list, moment, Some(here?.key())),
        });
        Ok(())
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.position.node().map(Node::entry)
    }
}

/// The first node after all versions of `node`'s key.
fn next_key<'a>(list: &'a Skiplist, node: Node<'a>) -> Option<Node<'a>> {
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
    list: &'a Skiplist,
    moment: &Moment,
    from: Option<Node<'a>>,
) -> Option<Node<'a>> {
    let mut node = from?;
    loop {
        node = if node.sequence() > moment.sequence {
            list.seek(node.key(), moment.sequence)?
        } else if moment.hides(node) {
            next_key(list, node)?
        } else {
            return Some(node);
        };
    }
}

fn visible_below<'a>(list: &'a Skiplist, moment: &Moment, key: Option<&[u8]>) -> Option<Node<'a>> {
    let mut oldest = list.last_below(key)?;
    loop {
        match list.seek(oldest.key(), moment.sequence) {
            Some(node) if node.key() == oldest.key() && !moment.hides(node) => return Some(node),
            _ => oldest = list.last_below(Some(oldest.key()))?,
        }
    }
}
