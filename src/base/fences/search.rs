//! Finds a key's place among the fences: down the trie, and then along one stretch of heads.

use std::ops::Range;

use super::head::{HEAD_BYTES, goes_on, head_at};
use super::trie::{Fences, GROUP, widen};
use crate::base::key::shared_len;

/// So few heads stay in the cache themselves, and are searched without the summary.
const FEW_HEADS: usize = 4 * GROUP;

/// Whether a fence that equals the key is counted.
#[derive(Clone, Copy, PartialEq)]
enum EqualKeys {
    Excluded,
    Included,
}

/// Where the way down the trie ends.
enum Descent {
    /// The key differs from a node's prefix, so it is below or above all the keys of that node.
    Outside { fences_below: usize },
    /// The key falls among neighbouring fences whose heads were all taken at the same depth.
    Among {
        stretch: Range<usize>,
        depth: usize,
        /// The key's own head at that depth.
        head: u64,
    },
}

impl Fences {
    /// How many of the fences are below `key`.
    #[inline]
    pub fn count_below(&self, key: &[u8]) -> usize {
        self.count_below_hinting(key, |_| {})
    }

    /// Like `count_below`. Before the search ends, `hint` may be given the first index of the
    /// [`GROUP`] in which it will probably end, so that the caller can prefetch what goes with it.
    #[inline]
    pub fn count_below_hinting(&self, key: &[u8], hint: impl FnOnce(usize)) -> usize {
        self.count(key, EqualKeys::Excluded, hint)
    }

    /// How many of the fences are at or below `key`.
    #[inline]
    pub fn count_up_to(&self, key: &[u8]) -> usize {
        self.count(key, EqualKeys::Included, |_| {})
    }

    #[inline(always)]
    fn count(&self, key: &[u8], equal_keys: EqualKeys, hint: impl FnOnce(usize)) -> usize {
        let counts_equal = equal_keys == EqualKeys::Included;
        match self.descend(key) {
            Descent::Outside { fences_below } => fences_below,
            Descent::Among { stretch, depth, head } => {
                // If the key ends within its head, a fence with the same head is the same key.
                let limit = head + u64::from(counts_equal && !goes_on(head));
                let index = self.first_head_from(limit, stretch.clone(), hint);

                // If it goes on, at most one fence here has the same head, and its tail decides.
                if goes_on(head) && index < stretch.end && self.heads[index] == head {
                    let order = self.tail(index).cmp(&key[depth + HEAD_BYTES..]);
                    let is_counted = order.is_lt() || (counts_equal && order.is_eq());
                    return index + usize::from(is_counted);
                }
                index
            }
        }
    }

    #[inline(always)]
    fn descend(&self, key: &[u8]) -> Descent {
        let mut node = &self.root;
        let mut depth = 0;
        loop {
            if !node.prefix.is_empty() {
                let prefix = self.prefix_of(node);
                let shared = shared_len(prefix, &key[depth..]);
                depth += shared;
                if let Some(prefix_byte) = prefix.get(shared) {
                    // A key that has ended compares as `None`, which is below every byte.
                    let is_below = key.get(depth) < Some(prefix_byte);
                    let fences_below = if is_below { node.keys.start } else { node.keys.end };
                    return Descent::Outside { fences_below: fences_below as usize };
                }
            }

            let head = head_at(key, depth);
            if node.children.is_empty() {
                return Descent::Among { stretch: widen(&node.keys), depth, head };
            }

            let children = self.children_of(node);
            let lower_children = children.partition_point(|child| child.head < head);
            let (before, after) = children.split_at(lower_children);
            match after.first() {
                Some(child) if child.head == head => {
                    node = child;
                    depth += HEAD_BYTES;
                }
                next_child => {
                    // The stretch is the node's own keys between the two children.
                    let start = before.last().map_or(node.keys.start, |child| child.keys.end);
                    let end = next_child.map_or(node.keys.end, |child| child.keys.start);
                    return Descent::Among { stretch: widen(&(start..end)), depth, head };
                }
            }
        }
    }

    /// The index of the first head in `stretch` that is not below `limit`, or else its end.
    #[inline(always)]
    fn first_head_from(
        &self,
        limit: u64,
        stretch: Range<usize>,
        hint: impl FnOnce(usize),
    ) -> usize {
        if self.heads.len() <= FEW_HEADS {
            return stretch.start + self.heads[stretch].partition_point(|&head| head < limit);
        }

        // Find the group by the summary, among the groups whose last heads lie in the stretch.
        let groups = stretch.start / GROUP..stretch.end / GROUP;
        let group = groups.start + self.summary[groups].partition_point(|&last| last < limit);
        let start = stretch.start.max(GROUP * group);
        hint(start);

        // Counting within the group takes no branch that depends on the heads.
        let end = stretch.end.min(GROUP * (group + 1));
        start + self.heads[start..end].iter().filter(|&&head| head < limit).count()
    }
}
