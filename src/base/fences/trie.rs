//! The arrays that hold the trie, and how a key is read back from them.

use std::ops::Range;

use super::head::{goes_on, held_len};

/// How many heads one entry of the summary stands for: two cache lines of them.
pub const GROUP: usize = 16;

/// A sorted list of keys that can be searched quickly, and holds each shared prefix once.
#[derive(Default)]
pub struct Fences {
    pub(super) root: Node,
    /// All the other nodes. Siblings lie together, in order.
    pub(super) nodes: Box<[Node]>,
    /// One for each key.
    pub(super) heads: Box<[u64]>,
    /// The last head of each whole group. It is small enough to stay in the cache, so that a
    /// search misses once, in its group, and not at every step.
    pub(super) summary: Box<[u64]>,
    /// In the order of their keys.
    pub(super) tails: Box<[Tail]>,
    /// The nodes' prefixes and the tails.
    pub(super) bytes: Box<[u8]>,
}

#[derive(Clone, Default)]
pub(super) struct Node {
    /// The head that all its keys have in its parent.
    pub head: u64,
    /// What they all share after that, as a range of `bytes`.
    pub prefix: Range<u32>,
    /// The indexes of its keys, with those of its children.
    pub keys: Range<u32>,
    /// A range of `nodes`.
    pub children: Range<u32>,
}

/// What follows the head of a key that goes on, and shares that head with no other.
pub(super) struct Tail {
    pub key_index: u32,
    /// A range of `bytes`.
    pub bytes: Range<u32>,
}

/// Ranges are kept in 32 bits to save memory.
#[inline]
pub(super) fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

impl Fences {
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.nodes)
            + size_of_val(&*self.heads)
            + size_of_val(&*self.summary)
            + size_of_val(&*self.tails)
            + self.bytes.len()
    }

    /// A copy of the key at `index`.
    pub fn key(&self, index: usize) -> Vec<u8> {
        let mut key = Vec::new();
        self.visit_key_prefix(index, usize::MAX, |piece| key.extend_from_slice(piece));
        key
    }

    /// Hands `visit` the first `len` bytes of the key at `index`, or all of it if it is shorter.
    /// They come piece by piece, since no key is stored in one place.
    #[inline]
    pub fn visit_key_prefix(&self, index: usize, len: usize, visit: impl FnMut(&[u8])) {
        let mut sink = PrefixSink { bytes_wanted: len, visit };
        let mut node = &self.root;
        loop {
            sink.push(self.prefix_of(node));
            if sink.is_full() {
                return;
            }

            let child = self.child_holding(node, index);
            let head = match child {
                Some(child) => child.head,
                None => self.heads[index],
            };
            sink.push(&head.to_be_bytes()[..held_len(head)]);
            if sink.is_full() || !goes_on(head) {
                return;
            }

            let Some(child) = child else {
                sink.push(self.tail(index));
                return;
            };
            node = child;
        }
    }

    #[inline(always)]
    pub(super) fn prefix_of(&self, node: &Node) -> &[u8] {
        &self.bytes[widen(&node.prefix)]
    }

    #[inline(always)]
    pub(super) fn children_of(&self, node: &Node) -> &[Node] {
        &self.nodes[widen(&node.children)]
    }

    /// The key at `index` must have a tail.
    #[inline(never)]
    pub(super) fn tail(&self, index: usize) -> &[u8] {
        let position = self.tails.partition_point(|tail| (tail.key_index as usize) < index);
        &self.bytes[widen(&self.tails[position].bytes)]
    }

    /// The child of `node` that has the key at `index`, if any has.
    #[inline(always)]
    fn child_holding(&self, node: &Node, index: usize) -> Option<&Node> {
        let children = self.children_of(node);
        let earlier = children.partition_point(|child| child.keys.end as usize <= index);
        children.get(earlier).filter(|child| child.keys.start as usize <= index)
    }
}

/// Passes the pieces of a key on to `visit`, and cuts them off after so many bytes.
struct PrefixSink<F> {
    bytes_wanted: usize,
    visit: F,
}

impl<F: FnMut(&[u8])> PrefixSink<F> {
    #[inline]
    fn push(&mut self, piece: &[u8]) {
        let len = piece.len().min(self.bytes_wanted);
        (self.visit)(&piece[..len]);
        self.bytes_wanted -= len;
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.bytes_wanted == 0
    }
}
