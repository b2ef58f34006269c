//! The gaps that one memtable keeps true, shared between its writer and its readers.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::RwLock;

use super::gaps::{Gaps, Horizon};
use super::list::{List, Node};
use crate::base::entry::{Kind, Time};
use crate::base::key::{End, KeyRange};
use crate::base::writes::KeyspaceId;
use crate::scan::Direction;

/// A range with more later puts than this is no gap worth keeping.
const MAX_SPLITS: usize = 64;

/// Gaps change only under the memtable's write lock. Readers never wait for either lock.
pub struct KnownGaps {
    by_keyspace: RwLock<BTreeMap<KeyspaceId, Gaps>>,
    /// Beyond this, all are forgotten, and those that matter are learnt again.
    capacity_bytes: usize,
    has_any: AtomicBool,
    has_served: AtomicBool,
}

impl KnownGaps {
    /// Takes over the gaps of the memtable before, if scans have used them.
    pub fn new(capacity_bytes: usize, before: Option<&Self>) -> Self {
        let useful = before.filter(|before| before.has_served.load(Relaxed));
        let gaps = useful.map(|before| before.by_keyspace.read().clone()).unwrap_or_default();
        let (has_any, has_served) = (AtomicBool::new(!gaps.is_empty()), AtomicBool::new(false));
        Self { by_keyspace: RwLock::new(gaps), capacity_bytes, has_any, has_served }
    }

    #[inline]
    pub fn note_put(&self, keyspace: KeyspaceId, key: &[u8]) {
        let is_in_gap =
            || self.by_keyspace.read().get(&keyspace).is_some_and(|gaps| gaps.contain(key));
        if self.has_any.load(Relaxed) && is_in_gap() {
            self.change(keyspace, |gaps| gaps.split_at(key));
        }
    }

    pub fn jump(
        &self,
        keyspace: KeyspaceId,
        key: &[u8],
        way: Direction,
        reader: Horizon,
    ) -> Option<End> {
        let all = self.has_any.load(Relaxed).then(|| self.by_keyspace.try_read())??;
        let end = all.get(&keyspace)?.jump(key, way, reader)?;
        if !self.has_served.load(Relaxed) {
            self.has_served.store(true, Relaxed);
        }
        Some(end)
    }

    /// Notes that `range` had no live key at `since`, for a reader at `now`. `list` has the writes since then.
    pub fn learn(
        &self,
        keyspace: KeyspaceId,
        range: &KeyRange,
        since: Horizon,
        now: Time,
        list: Option<&List>,
    ) {
        let unknown = match self.by_keyspace.read().get(&keyspace) {
            Some(gaps) => gaps.unknown_parts(range, Horizon { time: now, ..since }),
            None => vec![range.clone()],
        };
        for part in unknown {
            let first = list.and_then(|list| list.seek(&part.start, u64::MAX));
            let nodes = std::iter::successors(first, |node| node.next())
                .take_while(|node| part.end.is_after(node.key()));
            let is_later_put = |node: &Node<'_>| {
                node.sequence() > since.sequence && node.entry().kind != Kind::Tombstone
            };
            let later_puts: Vec<_> = nodes.filter(is_later_put).take(MAX_SPLITS).collect();
            if later_puts.len() < MAX_SPLITS {
                self.change(keyspace, |gaps| {
                    gaps.add(part.clone(), since);
                    later_puts.iter().for_each(|node| gaps.split_at(node.key()));
                });
            }
        }
        self.change(keyspace, |gaps| gaps.join(range, since.sequence));
    }

    fn change(&self, keyspace: KeyspaceId, change: impl FnOnce(&mut Gaps)) {
        let mut all = self.by_keyspace.write();
        change(all.entry(keyspace).or_default());
        if all.values().map(Gaps::bytes).sum::<usize>() > self.capacity_bytes {
            all.clear();
        }
        self.has_any.store(!all.is_empty(), Relaxed);
    }
}
