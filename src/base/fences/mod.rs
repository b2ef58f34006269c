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
mod list;

use std::ops::Range;

use crate::base::key::shared_len;
pub use list::KeyList;

/// How many heads one entry of the summary stands for: two cache lines of them.
pub const GROUP: usize = 16;
/// So few heads stay in the cache themselves, and are searched without the summary.
const FEW_HEADS: usize = 4 * GROUP;
/// A head is so many bytes of a key, padded with zeros, and then a byte that counts them.
const HEAD_BYTES: usize = 7;
/// The count in the head of a key that goes on.
const GOES_ON: u8 = 8;

#[derive(Default)]
pub struct Fences {
    root: Node,
    /// All other nodes. Siblings lie together, in order.
    nodes: Box<[Node]>,
    heads: Box<[u64]>,
    /// The last head of each whole group. It is small enough to stay in the cache, so that a
    /// search misses once, in its group, and not at every step.
    summary: Box<[u64]>,
    /// In the order of their keys.
    tails: Box<[Tail]>,
    /// The nodes' prefixes and the tails.
    bytes: Box<[u8]>,
}

#[derive(Clone, Default)]
struct Node {
    /// The head that its keys have in its parent.
    head: u64,
    /// What they all share after that, in `bytes`.
    prefix: Range<u32>,
    keys: Range<u32>,
    children: Range<u32>,
}

/// What follows the head of a key that shares that head with no other.
struct Tail {
    key: u32,
    bytes: Range<u32>,
}

#[inline]
fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

/// The head of what follows the first `depth` bytes of `key`. Heads sort as their keys do, and
/// keys with equal heads are equal unless both go on.
#[inline(always)]
fn head_at(key: &[u8], depth: usize) -> u64 {
    let rest = &key[depth..];
    match (rest.first_chunk(), key.last_chunk()) {
        (Some(first), _) => u64::from_be_bytes(*first) & !0xff | u64::from(GOES_ON),
        (None, Some(last)) => {
            u64::from_be_bytes(*last) << 8 << (8 * (HEAD_BYTES - rest.len())) | rest.len() as u64
        }
        (None, None) => crate::base::key::head(rest) | rest.len() as u64,
    }
}

impl Fences {
    /// `keys` must be in order, and may repeat.
    pub fn new(keys: &[&[u8]]) -> Self {
        let mut list = KeyList::default();
        keys.iter().for_each(|key| list.push(key));
        Self::from(&list)
    }

    pub fn memory_bytes(&self) -> usize {
        let heads = size_of_val(&*self.heads) + size_of_val(&*self.summary);
        heads + size_of_val(&*self.nodes) + size_of_val(&*self.tails) + self.bytes.len()
    }

    pub fn key(&self, at: usize) -> Vec<u8> {
        let mut key = Vec::new();
        self.visit_key_prefix(at, usize::MAX, |piece| key.extend_from_slice(piece));
        key
    }

    /// Hands `take` the first `len` bytes of key `at`, or all if it has fewer, piece by piece.
    #[inline]
    pub fn visit_key_prefix(&self, at: usize, mut len: usize, mut take: impl FnMut(&[u8])) {
        let mut wants_more_after = |piece: &[u8]| {
            let piece = &piece[..piece.len().min(len)];
            take(piece);
            len -= piece.len();
            len > 0
        };
        let mut node = &self.root;
        while wants_more_after(&self.bytes[widen(&node.prefix)]) {
            let children = &self.nodes[widen(&node.children)];
            let next = children.partition_point(|child| child.keys.end as usize <= at);
            let child = children.get(next).filter(|child| child.keys.start as usize <= at);
            let head = child.map_or_else(|| self.heads[at], |child| child.head).to_be_bytes();
            let count = head[HEAD_BYTES];
            if !wants_more_after(&head[..HEAD_BYTES.min(count.into())]) || count != GOES_ON {
                return;
            }
            let Some(child) = child else {
                wants_more_after(self.tail(at));
                return;
            };
            node = child;
        }
    }

    /// How many of the keys are below `key`.
    #[inline]
    pub fn count_below(&self, key: &[u8]) -> usize {
        self.count_below_hinting(key, |_| {})
    }

    /// Like `count_below`. `hint` may be told early of the group in which the count will probably
    /// end, so that the caller can fetch what goes with it.
    #[inline]
    pub fn count_below_hinting(&self, key: &[u8], hint: impl FnOnce(usize)) -> usize {
        self.count(key, false, hint)
    }

    /// How many of the keys are at or below `key`.
    #[inline]
    pub fn count_up_to(&self, key: &[u8]) -> usize {
        self.count(key, true, |_| {})
    }

    #[inline(always)]
    fn count(&self, key: &[u8], counts_equal: bool, hint: impl FnOnce(usize)) -> usize {
        let (mut node, mut depth) = (&self.root, 0);
        let (head, stretch) = loop {
            if !node.prefix.is_empty() {
                let prefix = &self.bytes[widen(&node.prefix)];
                let shared = shared_len(prefix, &key[depth..]);
                depth += shared;
                if let Some(byte) = prefix.get(shared) {
                    let is_below = key.get(depth) < Some(byte);
                    return if is_below { node.keys.start } else { node.keys.end } as usize;
                }
            }
            let head = head_at(key, depth);
            if node.children.is_empty() {
                break (head, widen(&node.keys));
            }
            let children = &self.nodes[widen(&node.children)];
            let (before, after) = children.split_at(children.partition_point(|c| c.head < head));
            match after.first() {
                Some(child) if child.head == head => (node, depth) = (child, depth + HEAD_BYTES),
                next => {
                    let start = before.last().map_or(node.keys.start, |child| child.keys.end);
                    let end = next.map_or(node.keys.end, |child| child.keys.start);
                    break (head, widen(&(start..end)));
                }
            }
        };
        let goes_on = head as u8 == GOES_ON;
        let limit = head + u64::from(counts_equal && !goes_on);
        let below = self.first_from(limit, stretch.clone(), hint);
        if goes_on && below < stretch.end && self.heads[below] == head {
            let order = self.tail(below).cmp(&key[depth + HEAD_BYTES..]);
            return below + usize::from(order.is_lt() || counts_equal && order.is_eq());
        }
        below
    }

    /// The place of the first head in `stretch` that is not below `limit`.
    #[inline(always)]
    fn first_from(&self, limit: u64, stretch: Range<usize>, hint: impl FnOnce(usize)) -> usize {
        if self.heads.len() <= FEW_HEADS {
            return stretch.start + self.heads[stretch].partition_point(|&head| head < limit);
        }
        let groups = stretch.start / GROUP..stretch.end / GROUP;
        let group = groups.start + self.summary[groups].partition_point(|&last| last < limit);
        let start = stretch.start.max(GROUP * group);
        hint(start);
        let heads = &self.heads[start..stretch.end.min(GROUP * (group + 1))];
        start + heads.iter().filter(|&&head| head < limit).count()
    }

    #[inline(never)]
    fn tail(&self, key: usize) -> &[u8] {
        let at = self.tails.partition_point(|tail| (tail.key as usize) < key);
        &self.bytes[widen(&self.tails[at].bytes)]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn fences(keys: &[Vec<u8>]) -> Fences {
        Fences::new(&keys.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }

    #[test]
    fn counts_and_keys_agree_with_a_plain_list() {
        let mut rng = StdRng::seed_from_u64(3);
        for round in 0..300 {
            // Each key is the start of an earlier one and a little more, so prefixes nest.
            let mut pool = vec![vec![1; round % 11]];
            for _ in 0..[1, 2, 30, 600][round % 4] {
                let mut key = pool[rng.random_range(0..pool.len())].clone();
                key.truncate(rng.random_range(round % 11..60));
                let more = rng.random_range(0..14);
                key.extend((0..more).map(|_| [0, 0, 0, 1, 0xff][rng.random_range(0..5)]));
                pool.push(key);
            }
            let mut keys: Vec<_> = pool.iter().filter(|_| rng.random()).cloned().collect();
            keys.sort();
            let fences = fences(&keys);
            for probe in pool.iter().flat_map(|key| [&key[..], &key[..key.len() / 2]]) {
                assert_eq!(fences.count_below(probe), keys.partition_point(|key| **key < *probe));
                assert_eq!(fences.count_up_to(probe), keys.partition_point(|key| **key <= *probe));
            }
            for (at, key) in keys.iter().enumerate() {
                let (len, mut start) = (rng.random_range(0..=key.len()), Vec::new());
                fences.visit_key_prefix(at, len, |piece| start.extend_from_slice(piece));
                assert_eq!((&fences.key(at), &start[..]), (key, &key[..len]));
            }
        }
    }

    #[test]
    fn nested_prefixes_cost_once() {
        let key = |n: u32| {
            [&[(n / 1000) as u8; 1000], &[(n / 100) as u8; 1000], &n.to_be_bytes()[..]].concat()
        };
        let bytes = fences(&Vec::from_iter((0..2000).map(key))).memory_bytes();
        assert!(bytes < (2 + 20) * 1040 + 2000 * 9, "{bytes}");
    }
}
