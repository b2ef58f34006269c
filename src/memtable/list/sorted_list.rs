//! One keyspace's list: searching it, and linking a node into it.
//!
//! Invariant: a key with several versions has a shortcut to its oldest. So a search for a key's
//! newest version never walks through another key's old ones.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::arena::Arena;
use super::node::{Header, Link, NewEntry, Node};
use super::shortcut_page::{LeafQuery, Stretch};
use super::shortcuts::{LeafAnswer, Shortcuts};
use crate::base::key::compare;
use crate::base::sequence::Sequence;
use crate::filter::scramble;
use crate::scan::Direction;

/// One new key in so many gets a shortcut.
const SHORTCUT_ONE_IN: u64 = 2;
/// Nodes that arrive in order need fewer: they lie side by side in memory, and are cheap to walk.
const IN_ORDER_SHORTCUT_ONE_IN: u64 = 8;
/// A key's later versions need fewer still, since only a reader of an earlier point walks them.
const VERSION_SHORTCUT_ONE_IN: u64 = 32;

/// A reader steps over so many nodes that are too new for it, before it asks the tree for a jump.
const STEPS_BEFORE_JUMP: usize = 16;

#[derive(Default)]
pub struct List {
    first: Link,
    /// Keys often arrive in order, so an insertion tries the place after this node first.
    last_inserted: Link,
    key_count: AtomicUsize,
    node_count: AtomicUsize,
    shortcuts: Shortcuts<Header>,
}

/// A place between two nodes: just before the newest node of `key` that is no newer than
/// `sequence`, or where that would be.
#[derive(Clone, Copy)]
struct SeekTarget<'k> {
    /// `None` stands for the end of the list.
    key: Option<&'k [u8]>,
    sequence: Sequence,
}

impl SeekTarget<'_> {
    #[inline]
    fn is_after(self, node: Node<'_>) -> bool {
        let Some(key) = self.key else { return true };
        match compare(node.key(), key) {
            Ordering::Less => true,
            Ordering::Equal => node.sequence() > self.sequence,
            Ordering::Greater => false,
        }
    }

    #[inline]
    fn is_after_shortcut(self, shortcut: *mut Header) -> bool {
        Node::from_ptr(shortcut).is_some_and(|node| self.is_after(node))
    }
}

/// The nodes on either side of a [`SeekTarget`].
struct Neighbours<'a> {
    before: Option<Node<'a>>,
    after: Option<Node<'a>>,
}

impl List {
    /// How many distinct keys it holds.
    pub fn key_count(&self) -> usize {
        self.key_count.load(Relaxed)
    }

    /// The oldest nodes of up to `count` keys from all over the list. A key's chance of being
    /// drawn does not depend on what was written to it later.
    pub fn sample(&self, count: usize) -> Vec<Node<'_>> {
        let mut nodes = Vec::new();
        for shortcut in self.shortcuts.sample(count) {
            let Some(node) = Node::from_ptr(shortcut) else { continue };

            // An oldest node without this flag owes its shortcut to being overwritten.
            let is_oldest = node.next().is_none_or(|next| next.key() != node.key());
            if is_oldest && node.key_has_shortcut() {
                nodes.push(node);
            }
        }
        nodes
    }

    /// The first node of `key` that is no newer than `sequence`, or else the first of a later key.
    #[inline]
    pub fn seek(&self, key: &[u8], sequence: Sequence) -> Option<Node<'_>> {
        self.neighbours(SeekTarget { key: Some(key), sequence }).after
    }

    /// The last node whose key is below `key`, or with no key the last of all.
    pub fn last_below(&self, key: Option<&[u8]>) -> Option<Node<'_>> {
        self.neighbours(SeekTarget { key, sequence: Sequence::MAX }).before
    }

    /// Moves forward from `node`, which is newer than `sequence`, and passes only nodes that are
    /// so too. It may stop at another such node. `None` means that all the rest are too new.
    #[inline(never)]
    pub fn skip_newer<'a>(&'a self, mut node: Node<'a>, sequence: Sequence) -> Option<Node<'a>> {
        for _ in 0..STEPS_BEFORE_JUMP {
            node = node.next()?;
            if node.sequence() <= sequence {
                return Some(node);
            }
        }

        let target = SeekTarget { key: Some(node.key()), sequence };
        let stretch_start = match self.find_leaf(target, Direction::Forward, sequence) {
            LeafAnswer::Found(stretch) => Node::from_ptr(stretch.start),
            LeafAnswer::NoneVisible => return None,
            LeafAnswer::Unknown => None,
        };
        match stretch_start {
            Some(start) if !target.is_after(start) => Some(start),
            // There is no jump to make, but a search passes all the newer versions of this key.
            _ => self.neighbours(target).after,
        }
    }

    /// Moves backward to a node below `key`, and passes only nodes that are newer than `sequence`.
    /// It may stop at another such node. `None` means that all below `key` are too new.
    #[inline(never)]
    pub fn skip_newer_below(&self, key: &[u8], sequence: Sequence) -> Option<Node<'_>> {
        let target = SeekTarget { key: Some(key), sequence: Sequence::MAX };
        let stretch = match self.find_leaf(target, Direction::Backward, sequence) {
            LeafAnswer::Found(stretch) => stretch,
            LeafAnswer::NoneVisible => return None,
            LeafAnswer::Unknown => return self.last_below(Some(key)),
        };

        // Links lead only forward, so the walk begins at the far end of the stretch.
        let start = Node::from_ptr(stretch.start);
        let below_key = self.nodes_in(stretch).take_while(|&node| target.is_after(node));
        let last_visible = below_key.filter(|node| node.sequence() <= sequence).last();
        last_visible.or(start)
    }

    /// Links in a new node, and returns the memory that it took. The caller must hold the lock of
    /// `arena`, which keeps writers apart.
    #[inline]
    pub(super) fn insert(
        &self,
        arena: &mut Arena,
        entry: NewEntry<'_>,
        has_fixed_point: &AtomicBool,
    ) -> usize {
        // Find the link that the node goes into.
        let target = SeekTarget { key: Some(entry.key), sequence: entry.sequence };
        let mut before = self.last_inserted_if_just_before(target);
        let is_in_order = before.is_some();
        if !is_in_order {
            before = self.neighbours(target).before;
        }
        let link = self.link_after(before);
        let next = link.load(Relaxed);
        let overwritten =
            Node::from_ptr(next).filter(|next| compare(next.key(), entry.key).is_eq());

        let node_count = self.node_count.load(Relaxed) + 1;
        self.node_count.store(node_count, Relaxed);

        // The choice is not random, so that a memtable always fills at the same write.
        let shortcut_one_in = if overwritten.is_some() {
            VERSION_SHORTCUT_ONE_IN
        } else if is_in_order {
            IN_ORDER_SHORTCUT_ONE_IN
        } else {
            SHORTCUT_ONE_IN
        };
        let gets_shortcut = scramble(node_count as u64).is_multiple_of(shortcut_one_in);

        // The release store shows the finished node to readers.
        let key_has_shortcut = gets_shortcut || overwritten.is_some();
        let node = entry.write_node(arena, next, key_has_shortcut);
        link.store(node, Release);
        self.last_inserted.store(node, Relaxed);
        self.key_count.store(self.key_count() + usize::from(overwritten.is_none()), Relaxed);

        let mut bytes = entry.node_bytes();
        if let Some(oldest) = overwritten
            && !oldest.key_has_shortcut()
        {
            bytes += self.add_shortcut(oldest, has_fixed_point);
        }
        if gets_shortcut && let Some(node) = Node::from_ptr(node) {
            bytes += self.add_shortcut(node, has_fixed_point);
        }
        bytes
    }

    #[inline]
    fn last_inserted_if_just_before(&self, target: SeekTarget<'_>) -> Option<Node<'_>> {
        let last = Node::from_ptr(self.last_inserted.load(Relaxed))?;
        if !target.is_after(last) || last.next().is_some_and(|next| target.is_after(next)) {
            return None;
        }
        Some(last)
    }

    /// With no node, this is the link that starts the list.
    #[inline]
    fn link_after<'a>(&'a self, node: Option<Node<'a>>) -> &'a Link {
        match node {
            Some(node) => node.next_link(),
            None => &self.first,
        }
    }

    /// Returns the memory that it took.
    fn add_shortcut(&self, node: Node<'_>, has_fixed_point: &AtomicBool) -> usize {
        let target = SeekTarget { key: Some(node.key()), sequence: node.sequence() };
        let precedes = |shortcut| target.is_after_shortcut(shortcut);
        let key_of = |shortcut| Node::from_ptr(shortcut).map(Node::key).unwrap_or_default();

        // Until a point is fixed, exact bounds would serve no reader: a later one sees every node
        // so far, but for those of a batch that is still being inserted.
        let oldest_in = |stretch, bound| self.oldest_in(stretch, bound);
        let oldest_in = if has_fixed_point.load(Relaxed) { Some(oldest_in) } else { None };
        self.shortcuts.insert(node.as_ptr(), precedes, key_of, oldest_in)
    }

    /// The earliest sequence in `stretch`, which is known to be no earlier than `bound`.
    fn oldest_in(&self, stretch: Stretch<Header>, bound: Sequence) -> Sequence {
        let mut oldest = Sequence::MAX;
        for node in self.nodes_in(stretch) {
            oldest = oldest.min(node.sequence());
            if oldest == bound {
                break;
            }
        }
        oldest
    }

    fn nodes_in(&self, stretch: Stretch<Header>) -> impl Iterator<Item = Node<'_>> {
        let first = if stretch.start.is_null() { self.first.load(Acquire) } else { stretch.start };
        std::iter::successors(Node::from_ptr(first), |node| node.next())
            .take_while(move |node| node.as_ptr() != stretch.end)
    }

    /// The nearest leaf, from that of `target` on, that may cover a node which shows at `sequence`.
    fn find_leaf(
        &self,
        target: SeekTarget<'_>,
        direction: Direction,
        sequence: Sequence,
    ) -> LeafAnswer<Header> {
        let precedes = |shortcut| target.is_after_shortcut(shortcut);
        self.shortcuts.find_leaf(&LeafQuery { precedes, direction, sequence })
    }

    /// Takes the last shortcut before `target`, and walks from there.
    fn neighbours(&self, target: SeekTarget<'_>) -> Neighbours<'_> {
        let precedes = |shortcut| target.is_after_shortcut(shortcut);
        let mut before = Node::from_ptr(self.shortcuts.find(target.key, precedes));
        if before.is_some_and(|node| !target.is_after(node)) {
            // The writer was moving slots, and a head was paired with the wrong node. A search
            // with no key uses no heads, so it cannot go too far.
            before = Node::from_ptr(self.shortcuts.find(None, precedes));
        }

        let mut after = Node::from_ptr(self.link_after(before).load(Acquire));
        while let Some(node) = after
            && target.is_after(node)
        {
            before = after;
            after = node.next();
        }
        Neighbours { before, after }
    }
}
