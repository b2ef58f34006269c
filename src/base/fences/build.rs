//! Builds the trie, level by level, without putting any key together.

use std::ops::Range;

use super::head::{HEAD_BYTES, goes_on, head_at};
use super::key_list::KeyList;
use super::trie::{Fences, GROUP, Node, Tail, widen};

impl Fences {
    /// `keys` must be in order, and may repeat.
    pub fn new(keys: &[&[u8]]) -> Self {
        let mut list = KeyList::default();
        for key in keys {
            list.push(key);
        }
        Self::from(&list)
    }
}

impl From<&KeyList> for Fences {
    fn from(list: &KeyList) -> Self {
        if list.len() == 0 {
            return Self::default();
        }
        TrieBuilder::new(list).build()
    }
}

/// The arrays of [`Fences`] while they grow.
struct TrieBuilder<'a> {
    list: &'a KeyList,
    nodes: Vec<Node>,
    /// For each node, how many leading bytes of its keys are held above it.
    node_depths: Vec<usize>,
    heads: Vec<u64>,
    tails: Vec<Tail>,
    bytes: Vec<u8>,
}

impl<'a> TrieBuilder<'a> {
    fn new(list: &'a KeyList) -> Self {
        Self {
            list,
            nodes: Vec::new(),
            node_depths: Vec::new(),
            heads: vec![0; list.len()],
            tails: Vec::new(),
            bytes: Vec::new(),
        }
    }

    fn build(mut self) -> Fences {
        let all_keys = 0..self.list.len() as u32;
        let root = self.fill(Node { keys: all_keys, ..Node::default() }, 0);

        // Filling a node appends its children, so `nodes` is also the queue of those to fill.
        let mut index = 0;
        while let Some(node) = self.nodes.get(index).cloned() {
            self.nodes[index] = self.fill(node, self.node_depths[index]);
            index += 1;
        }

        self.tails.sort_unstable_by_key(|tail| tail.key_index);
        let summary = self.heads.iter().copied().skip(GROUP - 1).step_by(GROUP).collect();
        Fences {
            root,
            nodes: self.nodes.into(),
            heads: self.heads.into(),
            summary,
            tails: self.tails.into(),
            bytes: self.bytes.into(),
        }
    }

    /// Completes a node that has only its head and its keys: gives it its prefix and its children.
    fn fill(&mut self, node: Node, node_depth: usize) -> Node {
        let keys = widen(&node.keys);
        let first_key = self.list.suffix_from(keys.start, node_depth);

        // Sorted keys all share as much as the two neighbours that share least.
        let least_shared = (keys.start + 1..keys.end).map(|index| self.list.shared(index)).min();
        let head_depth = least_shared.unwrap_or(node_depth + first_key.len());
        let prefix = self.store_bytes(&first_key[..head_depth - node_depth]);

        let first_child = self.nodes.len() as u32;
        self.take_heads(keys, head_depth);
        Node { prefix, children: first_child..self.nodes.len() as u32, ..node }
    }

    /// Gives `keys` their heads at `depth`. Keys that go on with the same head become a child, and
    /// one that goes on alone gets a tail.
    fn take_heads(&mut self, keys: Range<usize>, depth: usize) {
        let list = self.list;
        let depth_after_head = depth + HEAD_BYTES;
        let mut head = 0;
        let mut index = keys.start;
        while index < keys.end {
            // The list holds only what a key adds to the one before. The bytes that they share
            // come from that one's head.
            let suffix_depth = list.shared(index).max(depth);
            let shared_in_head = suffix_depth - depth;
            let suffix = list.suffix_from(index, suffix_depth);
            head = next_head(head, shared_in_head, suffix);
            self.heads[index] = head;

            let mut end = index + 1;
            if goes_on(head) {
                while end < keys.end && list.shared(end) >= depth_after_head {
                    end += 1;
                }
                if end > index + 1 {
                    self.nodes.push(Node {
                        head,
                        keys: index as u32..end as u32,
                        ..Node::default()
                    });
                    self.node_depths.push(depth_after_head);
                } else {
                    let bytes = self.store_bytes(&suffix[HEAD_BYTES - shared_in_head..]);
                    self.tails.push(Tail { key_index: index as u32, bytes });
                }
            }
            index = end;
        }
    }

    /// Appends to `self.bytes`, and returns where.
    fn store_bytes(&mut self, bytes: &[u8]) -> Range<u32> {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(bytes);
        start..self.bytes.len() as u32
    }
}

/// The head of a key that has the first `shared` bytes of `previous_head`, and then `suffix`.
#[inline]
fn next_head(previous_head: u64, shared: usize, suffix: &[u8]) -> u64 {
    let mut bytes = previous_head.to_be_bytes();
    let len = bytes.len().min(shared + suffix.len());
    bytes[shared..len].copy_from_slice(&suffix[..len - shared]);
    head_at(&bytes[..len], 0)
}
