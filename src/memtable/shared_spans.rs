//! The tombstone spans that a memtable keeps true, for all readers of the store.
//!
//! Invariant: a span holds no live key, in any memtable or table, in any state from its own up to
//! the memtable's last commit. A put splits its span before it is committed.
//!
//! Spans change only under the memtable's write lock. Readers never wait for that.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::ArcSwap;

use super::list::List;
use crate::base::entry::Kind;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::scan::{ReadTimestamp, TombstoneSpans};

/// A range with more later puts than this is no span worth keeping.
const MAX_SPLITS: usize = 64;

pub struct SharedSpans {
    spans: ArcSwap<TombstoneSpans>,
    /// Spares puts and readers the load of an empty set.
    has_any: AtomicBool,
    has_served: AtomicBool,
    /// The last commit whose keys went straight into tables. A reader from before it has not seen
    /// them, and the memtable cannot tell that reader where they are.
    last_bulk_load: AtomicU64,
    /// Beyond this, all are forgotten, and those that matter are learnt again.
    capacity_bytes: usize,
}

impl SharedSpans {
    pub fn new(spans: TombstoneSpans, memtable_bytes: usize) -> Self {
        Self {
            has_any: AtomicBool::new(!spans.is_empty()),
            spans: ArcSwap::from_pointee(spans),
            has_served: AtomicBool::new(false),
            last_bulk_load: AtomicU64::new(0),
            capacity_bytes: (memtable_bytes / 32).clamp(32 << 10, 8 << 20),
        }
    }

    #[inline]
    pub fn current(&self) -> TombstoneSpans {
        if self.has_any.load(Acquire) {
            TombstoneSpans::clone(&self.spans.load())
        } else {
            TombstoneSpans::default()
        }
    }

    /// What the next memtable starts with. Spans that no scan uses would only slow its puts.
    pub fn worth_keeping(&self) -> TombstoneSpans {
        if self.has_served.load(Relaxed) { self.current() } else { TombstoneSpans::default() }
    }

    pub fn note_use(&self) {
        // Most calls only read, so that scans on several threads share the cache line.
        if !self.has_served.load(Relaxed) {
            self.has_served.store(true, Relaxed);
        }
    }

    #[inline]
    pub fn note_put(&self, keyspace: KeyspaceId, key: &[u8]) {
        if self.has_any.load(Relaxed) {
            self.split_at(keyspace, key);
        }
    }

    pub fn note_range_deletion(&self, keyspace: KeyspaceId, range: KeyRange, sequence: Sequence) {
        let mut spans = self.current();
        spans.add(keyspace, range, ReadTimestamp { sequence, time: 0 });
        self.replace(spans);
    }

    pub fn note_bulk_load(&self, keyspace: KeyspaceId, range: &KeyRange, sequence: Sequence) {
        self.last_bulk_load.store(sequence.0, Relaxed);

        let mut spans = self.current();
        spans.forget(keyspace, range);
        self.replace(spans);
    }

    /// Notes that a reader found no live key in `range` at `since`. `list` has the puts that were
    /// committed later.
    pub fn learn(
        &self,
        keyspace: KeyspaceId,
        range: &KeyRange,
        since: ReadTimestamp,
        list: Option<&List>,
    ) {
        if since.sequence.0 < self.last_bulk_load.load(Relaxed) {
            return;
        }

        let mut spans = self.current();
        for part in spans.unknown_parts(keyspace, range) {
            let later_puts =
                list.map_or(Vec::new(), |list| puts_after(list, &part, since.sequence));
            if later_puts.len() == MAX_SPLITS {
                continue;
            }

            spans.add(keyspace, part, since);
            for key in later_puts {
                spans.split_at(keyspace, key);
            }
        }
        self.replace(spans);
    }

    #[inline(never)]
    fn split_at(&self, keyspace: KeyspaceId, key: &[u8]) {
        if self.spans.load().contain(keyspace, key) {
            let mut spans = self.current();
            spans.split_at(keyspace, key);
            self.replace(spans);
        }
    }

    fn replace(&self, mut spans: TombstoneSpans) {
        if spans.bytes() > self.capacity_bytes {
            spans = TombstoneSpans::default();
        }

        let has_any = !spans.is_empty();
        self.spans.store(Arc::new(spans));
        self.has_any.store(has_any, Release);
    }
}

/// The keys of `range` that were put after `sequence`, up to `MAX_SPLITS` of them.
fn puts_after<'a>(list: &'a List, range: &KeyRange, sequence: Sequence) -> Vec<&'a [u8]> {
    let first = list.seek(&range.start, Sequence::MAX);
    std::iter::successors(first, |node| node.next())
        .take_while(|node| range.end.is_after(node.key()))
        .filter(|node| node.sequence() > sequence && node.entry().kind != Kind::Tombstone)
        .map(|node| node.key())
        .take(MAX_SPLITS)
        .collect()
}
