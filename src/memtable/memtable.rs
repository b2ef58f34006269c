//! The memtable itself: applying a commit, and reading at a point.
//!
//! Invariant: a range deletion hides the entries of earlier commits, and none of its own. An entry
//! that a later write of the same batch deletes by range is left out.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;

use super::cursor::{MemtableCursor, keys_in};
use super::list::{ListCursor, Lists, NODE_OVERHEAD_BYTES};
use super::read_point::{RangeDeletions, ReadPoint};
use super::shared_spans::SharedSpans;
use crate::base::entry::{Kind, Record};
use crate::base::error::{Error, Result};
use crate::base::key::{End, KeyRange, successor};
use crate::base::sequence::Sequence;
use crate::base::writes::{Batch, KeyspaceId, Operation, Write};
use crate::filter::{KeyHash, WordFilter, scramble};
use crate::scan::{MIN_SPAN_ENTRIES, ReadTimestamp, Scan, Source, TombstoneSpans};

/// The filter takes this share of the memtable's size, up to so many bytes.
const FILTER_SHARE: usize = 64;
const MAX_FILTER_BYTES: usize = 16 << 20;

/// What a lookup needs of the value that it finds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Value,
    Presence,
}

pub struct Memtable {
    pub(super) lists: Arc<Lists>,
    /// Lets an absent key skip the search. The first write makes it.
    filter: OnceLock<WordFilter>,
    /// The last commit. Storing it is what makes a batch visible.
    committed: AtomicU64,
    /// The last commit that deleted a range, with all range deletions so far.
    last_deletion: ArcSwap<ReadPoint>,
    has_deletions: AtomicBool,
    spans: SharedSpans,
    capacity_bytes: usize,
    used_bytes: AtomicUsize,
}

impl Memtable {
    /// A memtable for the commits that follow `after`. `capacity_bytes` only sizes its parts: it
    /// takes whatever it is given.
    pub fn new(capacity_bytes: usize, after: Sequence) -> Self {
        Self::with_spans(capacity_bytes, after, TombstoneSpans::default())
    }

    /// Like `new`, with spans that hold at `after`.
    pub fn with_spans(capacity_bytes: usize, after: Sequence, spans: TombstoneSpans) -> Self {
        Self {
            lists: Arc::new(Lists::new(capacity_bytes)),
            filter: OnceLock::new(),
            committed: AtomicU64::new(after.0),
            last_deletion: ArcSwap::default(),
            has_deletions: AtomicBool::new(false),
            spans: SharedSpans::new(spans, capacity_bytes),
            capacity_bytes,
            used_bytes: AtomicUsize::new(0),
        }
    }

    /// The memtable that goes on where this one ends.
    pub fn successor(&self) -> Self {
        Self::with_spans(self.capacity_bytes, self.sequence(), self.spans.worth_keeping())
    }

    /// The memory that it takes.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.used_bytes.load(Relaxed) + self.filter.get().map_or(0, WordFilter::bytes)
    }

    /// No table made of it is larger, but for what every table takes.
    pub fn entry_bytes(&self) -> u64 {
        self.used_bytes.load(Relaxed) as u64
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.used_bytes.load(Relaxed) == 0
    }

    /// Its last commit.
    #[inline]
    pub fn sequence(&self) -> Sequence {
        Sequence(self.committed.load(SeqCst))
    }

    /// Whether anything has been written to `keyspace`.
    #[inline]
    pub fn has(&self, keyspace: KeyspaceId) -> bool {
        self.lists.get(keyspace).is_some()
            || self.at_present(|_, deletions| !deletions.of(keyspace).is_empty())
    }

    /// The keyspaces that have been written to, in order.
    pub fn keyspaces(&self) -> Vec<KeyspaceId> {
        let mut keyspaces = self.lists.keyspaces();
        keyspaces.extend(self.present().deletions.keyspaces());
        keyspaces.sort_unstable();
        keyspaces.dedup();
        keyspaces
    }

    /// Makes sure of the memory for a batch of so many bytes and writes.
    pub fn reserve(&self, bytes: usize, writes: usize) -> Result<()> {
        let most = bytes.saturating_add(writes.saturating_mul(NODE_OVERHEAD_BYTES));
        self.lists.write().reserve(most).map_err(|_| Error::out_of_memory("a batch"))
    }

    /// Adds a batch as the commit `sequence`. Readers see all of it or none.
    #[inline]
    pub fn apply(&self, batch: Batch<'_>, sequence: Sequence) {
        if batch.deletes_ranges {
            self.apply_writes(&mut without_deleted_entries(batch), sequence);
        } else {
            self.insert_all(batch.writes(), sequence);
        }
    }

    /// Like `apply`, for writes of which none deletes an earlier one by range.
    #[inline(never)]
    pub fn apply_writes(&self, writes: &mut dyn Iterator<Item = Write<'_>>, sequence: Sequence) {
        self.insert_all(writes, sequence);
    }

    #[inline(always)]
    fn insert_all<'a>(&self, writes: impl Iterator<Item = Write<'a>>, sequence: Sequence) {
        let mut lists = self.lists.write();
        let filter = self.filter.get_or_init(|| {
            WordFilter::with_bytes((self.capacity_bytes / FILTER_SHARE).min(MAX_FILTER_BYTES))
        });
        let mut used_bytes = self.used_bytes.load(Relaxed);
        let mut new_deletions = None;

        for Write { keyspace, operation } in writes {
            match operation {
                Operation::Entry { key, kind, payload } => {
                    let hash = hash_within(keyspace, KeyHash::of(key));
                    filter.prefetch(hash);
                    used_bytes += lists.insert(keyspace, key, kind, payload, sequence);
                    filter.insert(hash);

                    if kind != Kind::Tombstone {
                        self.spans.note_put(keyspace, key);
                    }
                }
                Operation::DeleteRange(range) => {
                    used_bytes += range.memory_bytes();
                    let deletions = new_deletions.get_or_insert_with(|| self.present().deletions);
                    self.delete_range(deletions, keyspace, range, sequence);
                }
            }
        }
        self.used_bytes.store(used_bytes, Relaxed);

        if let Some(deletions) = new_deletions {
            self.has_deletions.store(true, Release);
            self.last_deletion.store(Arc::new(ReadPoint { sequence, deletions }));
        }
        // The writer next asks whether a transaction is open, and one that opens asks what is
        // committed. One of the two must see the other.
        self.committed.store(sequence.0, SeqCst);
    }

    #[cold]
    fn delete_range(
        &self,
        deletions: &mut RangeDeletions,
        keyspace: KeyspaceId,
        range: KeyRange,
        sequence: Sequence,
    ) {
        // A scan jumps what the deletion hides in older memtables and in tables. Here newer
        // entries may come to lie among the hidden ones, and only a span says where none do.
        let hides_many = self
            .lists
            .get(keyspace)
            .is_some_and(|list| keys_in(list, &range).nth(MIN_SPAN_ENTRIES).is_some());
        if hides_many {
            self.spans.note_range_deletion(keyspace, range.clone(), sequence);
        }
        deletions.push(keyspace, range, sequence);
    }

    /// The point after its last commit, for a reader to keep while more is written.
    #[inline]
    pub fn now(&self) -> ReadPoint {
        self.lists.note_fixed_point();
        self.present()
    }

    /// Like `now`, for a caller that will not scan at the point. It costs later writes nothing.
    #[inline]
    fn present(&self) -> ReadPoint {
        self.at_present(|sequence, deletions| ReadPoint { sequence, deletions: deletions.clone() })
    }

    /// What the memtable says of `key` at `point`, or else at present.
    #[inline(always)]
    pub fn get(
        &self,
        keyspace: KeyspaceId,
        key: &[u8],
        hash: KeyHash,
        point: Option<&ReadPoint>,
        wanted: Wanted,
    ) -> Option<Record> {
        // A write that shows at `point`, or that returned before this call, has set its bits.
        let may_have_entry = self.filter.get()?.contains(hash_within(keyspace, hash));
        if !may_have_entry && !self.has_deletions.load(Acquire) {
            return None;
        }
        self.search(keyspace, key, hash, point, wanted)
    }

    #[inline(never)]
    fn search(
        &self,
        keyspace: KeyspaceId,
        key: &[u8],
        hash: KeyHash,
        point: Option<&ReadPoint>,
        wanted: Wanted,
    ) -> Option<Record> {
        let search_at = |sequence: Sequence, deletions: &RangeDeletions| {
            let deleted_at = deletions.of(keyspace).covering(key).map(|deletion| deletion.sequence);

            if self.filter.get()?.contains(hash_within(keyspace, hash))
                && let Some(list) = self.lists.get(keyspace)
                && let Some(node) = list.seek(key, sequence)
                && node.key() == key
                && deleted_at.is_none_or(|deleted_at| node.sequence() >= deleted_at)
            {
                let entry = match wanted {
                    Wanted::Value => node.entry(),
                    Wanted::Presence => node.entry().without_value(),
                };
                return Some(entry.to_record());
            }
            deleted_at.map(|_| Record::DELETED)
        };

        match point {
            Some(point) => search_at(point.sequence, &point.deletions),
            None => self.at_present(search_at),
        }
    }

    /// What a scan must merge of this memtable, if anything.
    pub fn source(&self, keyspace: KeyspaceId, point: &ReadPoint, scan: &Scan) -> Option<Source> {
        let deletions = point.deletions.of(keyspace);
        if self.lists.get(keyspace).is_none() && deletions.is_empty() {
            return None;
        }

        let position = ListCursor::new(self.lists.clone(), keyspace);
        let cursor = MemtableCursor::new(position, point.sequence, deletions.clone(), scan.clone());
        Some(Source { cursor: Box::new(cursor), deletions: deletions.clone() })
    }

    /// Whether a commit later than `sequence` has written `key`, or deleted it by range.
    pub fn has_written_key(&self, keyspace: KeyspaceId, key: &[u8], sequence: Sequence) -> bool {
        let newest = self.lists.get(keyspace).and_then(|list| list.seek(key, Sequence::MAX));
        if newest.is_some_and(|node| node.key() == key && node.sequence() > sequence) {
            return true;
        }

        self.at_present(|_, deletions| {
            deletions.of(keyspace).covering(key).is_some_and(|it| it.sequence > sequence)
        })
    }

    /// Whether a commit later than `sequence` has written or deleted any key of `range`.
    pub fn has_written_in(
        &self,
        keyspace: KeyspaceId,
        range: &KeyRange,
        sequence: Sequence,
    ) -> bool {
        if let Some(list) = self.lists.get(keyspace)
            && keys_in(list, range).any(|newest| newest.sequence() > sequence)
        {
            return true;
        }

        self.at_present(|_, deletions| {
            deletions.of(keyspace).overlapping(range).any(|it| it.sequence > sequence)
        })
    }

    /// The smallest range that holds all that has been written or deleted within `range`.
    pub fn written_part(&self, keyspace: KeyspaceId, range: &KeyRange) -> Option<KeyRange> {
        let point = self.present();
        let deletions = point.deletions.of(keyspace).overlapping(range);
        let mut parts: Vec<_> = deletions.map(|deletion| deletion.range.clone()).collect();

        if let Some(list) = self.lists.get(keyspace)
            && let Some(first) = keys_in(list, range).next()
            && let Some(last) = list.last_below(range.end.key())
        {
            let end = End::Before(successor(last.key()));
            parts.push(KeyRange { start: first.key().to_vec().into(), end });
        }
        KeyRange::spanning(&parts)
    }

    /// The tombstone spans of the whole store, as far as they are known.
    #[inline]
    pub fn spans(&self) -> TombstoneSpans {
        self.spans.current()
    }

    /// Notes that a scan has jumped one of the spans, so that the next memtable keeps them.
    pub fn note_jump(&self) {
        self.spans.note_use();
    }

    /// Notes that the whole store had no live key in `range` at `since`, unless that would mean
    /// waiting for the writer.
    pub fn learn_span(&self, keyspace: KeyspaceId, range: &KeyRange, since: ReadTimestamp) {
        if let Some(_no_writes) = self.lists.try_write() {
            self.spans.learn(keyspace, range, since, self.lists.get(keyspace));
        }
    }

    /// Must be told of a bulk load before that shows, since its keys may fall into spans.
    pub fn note_bulk_load(&self, keyspace: KeyspaceId, range: &KeyRange, sequence: Sequence) {
        let _no_writes = self.lists.write();
        self.spans.note_bulk_load(keyspace, range, sequence);
    }

    #[inline]
    fn at_present<T>(&self, read: impl FnOnce(Sequence, &RangeDeletions) -> T) -> T {
        let committed = self.sequence();
        if !self.has_deletions.load(Acquire) {
            return read(committed, &RangeDeletions::default());
        }

        // If a batch has deleted a range since `committed` was read, the present is that batch.
        let last = self.last_deletion.load();
        read(committed.max(last.sequence), &last.deletions)
    }
}

#[inline]
fn hash_within(keyspace: KeyspaceId, hash: KeyHash) -> u64 {
    hash.high ^ scramble(keyspace.0)
}

/// The writes of `batch`, but for the entries that a later one of them deletes by range.
fn without_deleted_entries(batch: Batch<'_>) -> impl Iterator<Item = Write<'_>> {
    // Here each write's place in the batch stands for its sequence number.
    let numbered = move || (0..).map(Sequence).zip(batch.writes());

    let mut deletions = RangeDeletions::default();
    let mut has_seen_entry = false;
    for (place, write) in numbered() {
        match write.operation {
            Operation::Entry { .. } => has_seen_entry = true,
            Operation::DeleteRange(range) if has_seen_entry => {
                deletions.push(write.keyspace, range, place);
            }
            Operation::DeleteRange(_) => {}
        }
    }

    let is_deleted = move |place: Sequence, write: &Write<'_>| match write.operation {
        Operation::Entry { key, .. } => {
            deletions.of(write.keyspace).covering(key).is_some_and(|it| it.sequence > place)
        }
        Operation::DeleteRange(_) => false,
    };
    numbered().filter(move |(place, write)| !is_deleted(*place, write)).map(|(_, write)| write)
}
