//! How much of a range a memtable holds, from a bounded number of its nodes.

use super::cursor::keys_in;
use super::list::Node;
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
        (point, now): (&ReadPoint, Time),
        is_superseded: impl Fn(&[u8]) -> bool,
    ) -> SizeEstimate {
        let Some(list) = self.lists.get(keyspace) else { return SizeEstimate::default() };
        let in_range =
            |node: &Node<'_>| range.start <= node.key() && range.end.is_after(node.key());
        let (mut nodes, mut scale): (Vec<_>, _) =
            (keys_in(list, range).take(MAX_KEYS).collect(), 1.0);
        if nodes.len() == MAX_KEYS {
            nodes = list.sample(MAX_KEYS);
            scale = list.key_count() as f64 / nodes.len().max(1) as f64;
        }
        let visible = |node: Node<'_>| {
            list.seek(node.key(), point.sequence.0).filter(|newest| newest.key() == node.key())
        };
        let is_live = |node: &Node<'_>| {
            node.entry().live_value(|| now).is_some()
                && !is_hidden(*node, point.deletions.of(keyspace))
                && !is_superseded(node.key())
        };

        let mut total = SizeEstimate::default();
        for node in nodes.into_iter().filter(in_range).filter_map(visible).filter(is_live) {
            let entry = node.entry();
            let bytes = entry.key.len() + entry.payload.len();
            total += SizeEstimate { keys: scale, bytes: scale * bytes as f64 };
        }
        total
    }
}
