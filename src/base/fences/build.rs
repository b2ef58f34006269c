//! Builds the trie, level by level, without putting any key together.

use std::ops::Range;

use super::{Fences, GOES_ON, GROUP, HEAD_BYTES, KeyList, Node, Tail, head_at, widen};

struct Trie<'a> {
    list: &'a KeyList,
    nodes: Vec<Node>,
    /// For each node, how many bytes of its keys lie above it.
    depths: Vec<usize>,
    heads: Vec<u64>,
    tails: Vec<Tail>,
    bytes: Vec<u8>,
}

impl From<&KeyList> for Fences {
    fn from(list: &KeyList) -> Self {
        if list.len() == 0 {
            return Self::default();
        }
        let (nodes, depths, tails, bytes) = Default::default();
        let mut trie = Trie { list, nodes, depths, heads: vec![0; list.len()], tails, bytes };
        let root = trie.fill(Node { keys: 0..list.len() as u32, ..Node::default() }, 0);
        let mut at = 0;
        while let Some(node) = trie.nodes.get(at).cloned() {
            trie.nodes[at] = trie.fill(node, trie.depths[at]);
            at += 1;
        }
        trie.tails.sort_unstable_by_key(|tail| tail.key);
        Self {
            root,
            nodes: trie.nodes.into(),
            summary: trie.heads.iter().copied().skip(GROUP - 1).step_by(GROUP).collect(),
            heads: trie.heads.into(),
            tails: trie.tails.into(),
            bytes: trie.bytes.into(),
        }
    }
}

impl Trie<'_> {
    /// Gives a node its prefix, its keys their heads, and its children their places.
    fn fill(&mut self, node: Node, above: usize) -> Node {
        let (list, keys) = (self.list, widen(&node.keys));
        let first = list.rest_of(keys.start, above);
        let shared = keys.clone().skip(1).map(|at| list.shared(at)).min();
        let depth = shared.unwrap_or(above + first.len());
        let prefix = self.keep(&first[..depth - above]);

        let first_child = self.nodes.len() as u32;
        let (mut at, mut head) = (keys.start, 0);
        while at < keys.end {
            // What a key shares with the one before comes from that one's head.
            let from = list.shared(at).max(depth);
            let (kept, rest) = (from - depth, list.rest_of(at, from));
            let mut window = u64::to_be_bytes(head);
            let len = window.len().min(kept + rest.len());
            window[kept..len].copy_from_slice(&rest[..len - kept]);
            head = head_at(&window[..len], 0);

            let goes_on = head as u8 == GOES_ON;
            let ties = |&next: &usize| goes_on && list.shared(next) >= depth + HEAD_BYTES;
            let end = at + 1 + (at + 1..keys.end).take_while(ties).count();
            if end > at + 1 {
                self.nodes.push(Node { head, keys: at as u32..end as u32, ..Node::default() });
                self.depths.push(depth + HEAD_BYTES);
            } else if goes_on {
                let bytes = self.keep(&rest[HEAD_BYTES - kept..]);
                self.tails.push(Tail { key: at as u32, bytes });
            }
            self.heads[at] = head;
            at = end;
        }
        Node { prefix, children: first_child..self.nodes.len() as u32, ..node }
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<u32> {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(bytes);
        start..self.bytes.len() as u32
    }
}
