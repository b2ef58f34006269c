//! How much of a range a memtable holds, from a bounded number of its nodes.

use super::cursor::keys_in;
use super::list::{List, Node};
use super::memtable::Memtable;
use super::read_point::{ReadPoint, is_hidden};
use crate::base::entry::Time;
use crate::base::key::KeyRange;
use crate::base::size::SizeEstimate;
use crate::base::writes::KeyspaceId;

/// A range of up to this many keys is counted, and a larger one is sampled.
const MAX_KEYS: usize = 1024;

impl Memtable {
    /// About how many keys of `range` are live here, and their bytes. `is_superseded` says
    /// whether a newer memtable has the last word on a key.
    pub fn estimate(
        &self,
        keyspace: KeyspaceId,
        range: &KeyRange,
        point: &ReadPoint,
        now: Time,
        is_superseded: impl Fn(&[u8]) -> bool,
    ) -> SizeEstimate {
        let mut total = SizeEstimate::default();
        let Some(list) = self.lists.get(keyspace) else { return total };
        let deletions = point.deletions.of(keyspace);
        let Sample { nodes, weight } = Sample::of(list, range);

        for sampled in nodes {
            let key = sampled.key();
            let Some(node) = list.seek(key, point.sequence) else { continue };
            let entry = node.entry();

            let is_live = entry.key == key
                && entry.live_value(|| now).is_some()
                && !is_hidden(node, deletions)
                && !is_superseded(key);
            if is_live {
                let bytes = key.len() + entry.payload.len();
                total += SizeEstimate { keys: weight, bytes: weight * bytes as f64 };
            }
        }
        total
    }
}

/// A node for each of some keys of a range.
struct Sample<'a> {
    nodes: Vec<Node<'a>>,
    /// How many keys each node stands for.
    weight: f64,
}

impl<'a> Sample<'a> {
    fn of(list: &'a List, range: &KeyRange) -> Self {
        let nodes: Vec<_> = keys_in(list, range).take(MAX_KEYS).collect();
        if nodes.len() < MAX_KEYS {
            return Self { nodes, weight: 1.0 };
        }

        let mut nodes = list.sample(MAX_KEYS);
        let weight = list.key_count() as f64 / nodes.len().max(1) as f64;
        nodes.retain(|node| range.start <= node.key() && range.end.is_after(node.key()));
        Self { nodes, weight }
    }
}
