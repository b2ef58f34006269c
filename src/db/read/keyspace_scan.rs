//! What a scan of one keyspace reads from.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::state::StoreState;
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::writes::KeyspaceId;
use crate::memtable::{Memtable, ReadPoint};
use crate::scan::{
    DeadEntries, Direction, Iter, Jump, Origin, ReadTimestamp, Scan, Source, TombstoneSpans,
};
use crate::storage::CachePriority;
use crate::tree::{KeyspaceRef, Tree};

/// Beyond this, a snapshot forgets what its scans have learnt, and learns again what matters.
const MAX_CACHED_SPAN_BYTES: usize = 8 << 20;

/// The tombstone spans of one state, with those that its own scans have found. The store's shared
/// spans move on with its writes, and soon stop serving an old reader.
///
/// Nobody waits for it: a scan that finds it locked goes without.
pub struct SpanCache(Mutex<TombstoneSpans>);

impl SpanCache {
    pub fn new(state: &StoreState) -> Arc<Self> {
        Arc::new(Self(Mutex::new(state.spans.clone())))
    }

    pub fn spans(&self) -> Option<TombstoneSpans> {
        Some(self.0.try_lock()?.clone())
    }

    fn add(&self, keyspace: KeyspaceId, range: KeyRange, since: ReadTimestamp) {
        let Some(mut spans) = self.0.try_lock() else { return };
        if spans.bytes() > MAX_CACHED_SPAN_BYTES {
            *spans = TombstoneSpans::default();
        }
        spans.add(keyspace, range, since);
    }
}

/// One keyspace of a state. It holds no other keyspace's files, which can go while it lasts.
pub struct KeyspaceScan {
    active: Arc<Memtable>,
    frozen: Option<Arc<Memtable>>,
    tree: Arc<Tree>,
    point: ReadPoint,
    timestamp: ReadTimestamp,
    purged_through: Time,
    spans: TombstoneSpans,
    cache: Option<Arc<SpanCache>>,
}

impl KeyspaceScan {
    /// `cache` is that of the state, if more scans of it may follow.
    pub fn new(state: &StoreState, tree: &Arc<Tree>, cache: Option<&Arc<SpanCache>>) -> Self {
        let cached_spans = cache.and_then(|cache| cache.spans());
        Self {
            active: state.view.active.clone(),
            frozen: state.view.frozen.clone(),
            tree: tree.clone(),
            point: state.point.clone(),
            timestamp: ReadTimestamp { sequence: state.sequence(), time: state.now },
            purged_through: state.purged_through,
            spans: cached_spans.unwrap_or_else(|| state.spans.clone()),
            cache: cache.cloned(),
        }
    }

    /// An iterator over `range` of `keyspace`, as it is in `state`.
    pub fn iter(
        state: &StoreState,
        keyspace: &KeyspaceRef,
        range: KeyRange,
        cache: Option<&Arc<SpanCache>>,
    ) -> Iter {
        match state.tree(keyspace) {
            Ok(Some(tree)) => {
                Iter::new(Scan::range(range), state.now, Self::new(state, tree, cache))
            }
            Ok(None) => Iter::empty(Scan::range(range)),
            Err(error) => Iter::failed(range, error),
        }
    }

    pub fn note_jump(&self) {
        self.active.note_jump();
    }

    pub fn count_dead_entries(&self, steps: usize) {
        self.tree.counters.local().dead_entries_passed.add(steps as u64);
    }

    /// Tells later scans that `range` has no live key, once all that expired at `expired_at` has.
    pub fn learn_span(&self, range: KeyRange, expired_at: Time) {
        // This scan did not meet the expired entries that compaction has dropped. An older
        // snapshot still has them, and at its own time they may be live.
        let time = expired_at.max(self.purged_through);
        let since = ReadTimestamp { sequence: self.timestamp.sequence, time };

        self.active.learn_span(self.tree.id, &range, since);
        if let Some(cache) = &self.cache {
            cache.add(self.tree.id, range, since);
        }
    }
}

impl Origin for KeyspaceScan {
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        sources.extend(self.active.source(self.tree.id, &self.point, scan));
        if let Some(frozen) = &self.frozen {
            sources.extend(frozen.source(self.tree.id, &frozen.now(), scan));
        }
        self.tree.add_sources(scan, &mut sources);
        Ok(sources)
    }

    fn read_value(&self, pointer: &[u8]) -> Result<Bytes> {
        self.tree.read_value(pointer, CachePriority::Scan)
    }

    fn jump(&self, key: &[u8], direction: Direction) -> Option<Jump> {
        let jump_in =
            |spans: &TombstoneSpans| spans.jump(self.tree.id, key, direction, self.timestamp);

        // Other readers that are as far behind may have shared spans since this state was taken.
        let jump = jump_in(&self.spans).or_else(|| jump_in(&self.active.spans()))?;
        self.note_jump();
        Some(jump)
    }

    fn report(&self, dead: DeadEntries) {
        self.count_dead_entries(dead.steps);
        if let Some(range) = dead.span {
            self.learn_span(range, dead.expired_at);
        }
    }
}
