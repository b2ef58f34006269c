//! The memtable itself: applying a batch, and reading at a point.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;

use super::cursor::MemtableCursor;
use super::gaps::Horizon;
use super::known_gaps::KnownGaps;
use super::list::{ListCursor, Lists, NODE_OVERHEAD_BYTES};
use super::read_point::{AllDeletions, ReadPoint};
use crate::base::entry::{Kind, Record, Time};
use crate::base::error::{Error, Malformed, Result};
use crate::base::key::{End, KeyRange};
use crate::base::writes::{Encoded, KeyspaceId, Write, Writes};
use crate::filter::{KeyHash, WordFilter, scramble};
use crate::scan::{Direction, Scan, Source};

/// What a lookup needs of the value that it finds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Value,
    Presence,
}

pub struct Memtable {
    pub(super) lists: Arc<Lists>,
    /// Lets an absent key skip the search. The first write makes it.
    keys: OnceLock<WordFilter>,
    /// The last write of the last whole batch. Storing it is what commits a batch.
    committed: AtomicU64,
    /// The end of the last batch that deleted a range, which storing this commits.
    last_deletion: ArcSwap<ReadPoint>,
    has_deletions: AtomicBool,
    gaps: KnownGaps,
    capacity_bytes: usize,
    used_bytes: AtomicUsize,
}

impl Memtable {
    /// `capacity_bytes` only sizes its parts: a memtable takes whatever it is given.
    pub fn new(capacity_bytes: usize) -> Self {
        Self::after(capacity_bytes, None)
    }

    /// The memtable that goes on where this one ends.
    pub fn successor(&self) -> Self {
        Self::after(self.capacity_bytes, Some(self))
    }

    fn after(capacity_bytes: usize, before: Option<&Self>) -> Self {
        let gap_bytes = (capacity_bytes / 32).clamp(32 << 10, 8 << 20);
        Self {
            lists: Arc::new(Lists::new(capacity_bytes)),
            keys: OnceLock::new(),
            committed: AtomicU64::new(before.map_or(0, Self::sequence)),
            last_deletion: ArcSwap::default(),
            has_deletions: AtomicBool::new(false),
            gaps: KnownGaps::new(gap_bytes, before.map(|before| &before.gaps)),
            capacity_bytes,
            used_bytes: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.used_bytes.load(Relaxed) + self.keys.get().map_or(0, WordFilter::bytes)
    }

    /// No table made of it is larger, but for what every table takes.
    pub fn entry_bytes(&self) -> u64 {
        self.used_bytes.load(Relaxed) as u64
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.used_bytes.load(Relaxed) == 0
    }

    /// Whether anything has been written to `keyspace`.
    #[inline]
    pub fn has(&self, keyspace: KeyspaceId) -> bool {
        self.lists.get(keyspace).is_some()
            || self.at_present(|_, deletions| !deletions.of(keyspace).is_empty())
    }

    pub fn sequence(&self) -> u64 {
        self.committed.load(SeqCst)
    }

    /// Makes sure of the memory for a batch of so many bytes and writes.
    pub fn reserve(&self, bytes: usize, writes: usize) -> Result<()> {
        let most = bytes.saturating_add(writes.saturating_mul(NODE_OVERHEAD_BYTES));
        self.lists.write().reserve(most).map_err(|_| Error::out_of_memory("a batch"))
    }

    /// Adds a batch, which readers see whole or not at all.
    pub fn apply(&self, batch: Encoded<'_>) -> Result<(), Malformed> {
        let mut lists = self.lists.write();
        let keys = self
            .keys
            .get_or_init(|| WordFilter::with_bytes((self.capacity_bytes / 64).min(16 << 20)));
        let (mut sequence, mut deletions) = (self.committed.load(Relaxed), None);
        let mut bytes = self.used_bytes.load(Relaxed);
        for write in Writes::new(batch) {
            sequence += 1;
            match write? {
                (keyspace, Write::Entry { key, kind, payload }) => {
                    let hash = hash_within(keyspace, KeyHash::of(key));
                    keys.prefetch(hash);
                    bytes += lists.insert(keyspace, key, kind, payload, sequence);
                    keys.insert(hash);
                    if kind != Kind::Tombstone {
                        self.gaps.note_put(keyspace, key);
                    }
                }
                (keyspace, Write::DeleteRange(range)) => {
                    bytes += range.memory_bytes();
                    let so_far = || self.last_deletion.load().deletions.clone();
                    deletions.get_or_insert_with(so_far).push(keyspace, range, sequence);
                }
            }
        }
        self.used_bytes.store(bytes, Relaxed);
        if let Some(deletions) = deletions {
            self.has_deletions.store(true, Release);
            self.last_deletion.store(Arc::new(ReadPoint { sequence, deletions }));
        }
        // The writer next asks who is watching, and they ask what is committed: one must see the other.
        self.committed.store(sequence, SeqCst);
        Ok(())
    }

    /// Uses up a sequence number, for a change that is no write to the memtable.
    pub fn skip_sequence(&self) {
        self.committed.fetch_add(1, SeqCst);
    }

    #[inline]
    pub fn now(&self) -> ReadPoint {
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
        let may_have = self.keys.get()?.contains(hash_within(keyspace, hash));
        let is_silent = !may_have && !self.has_deletions.load(Acquire);
        if is_silent { None } else { self.search(keyspace, key, hash, point, wanted) }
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
        let search = |sequence, deletions: &AllDeletions| {
            let deleted_at = deletions.of(keyspace).covering(key).map(|deletion| deletion.sequence);
            let may_have = self.keys.get()?.contains(hash_within(keyspace, hash));
            let list = may_have.then(|| self.lists.get(keyspace)).flatten();
            match list.and_then(|list| list.seek(key, sequence)) {
                Some(node) if node.key() == key && Some(node.sequence()) > deleted_at => {
                    let entry = node.entry();
                    Some(
                        if wanted == Wanted::Value { entry } else { entry.without_value() }
                            .to_record(),
                    )
                }
                _ => deleted_at.map(|_| Record::DELETED),
            }
        };
        match point {
            Some(point) => search(point.sequence, &point.deletions),
            None => self.at_present(search),
        }
    }

    /// What a scan must merge of this memtable, if anything.
    pub fn source(&self, keyspace: KeyspaceId, point: &ReadPoint, scan: &Scan) -> Option<Source> {
        let deletions = point.deletions.of(keyspace);
        (self.lists.get(keyspace).is_some() || !deletions.is_empty()).then(|| {
            let position = ListCursor::new(self.lists.clone(), keyspace);
            let cursor =
                MemtableCursor::new(position, point.sequence, deletions.clone(), scan.clone());
            Source { cursor: Box::new(cursor), deletions: deletions.clone() }
        })
    }

    /// Whether any write so far concerns a key of `range`.
    pub fn touches(&self, keyspace: KeyspaceId, range: &KeyRange) -> bool {
        let first = self.lists.get(keyspace).and_then(|list| list.seek(&range.start, u64::MAX));
        first.is_some_and(|node| range.end.is_after(node.key()))
            || self.at_present(|_, deletions| deletions.of(keyspace).overlap(range))
    }

    /// How far from `key`, which is dead, the whole store is known to hold no live key.
    pub fn jump(
        &self,
        keyspace: KeyspaceId,
        key: &[u8],
        way: Direction,
        reader: Horizon,
    ) -> Option<End> {
        self.gaps.jump(keyspace, key, way, reader)
    }

    /// Notes that the whole store held no live key in `range` from `since` on, as a reader at the
    /// time `now` has found, unless that would mean waiting for the writer.
    pub fn learn_gap(&self, keyspace: KeyspaceId, range: &KeyRange, since: Horizon, now: Time) {
        if let Some(_no_writes) = self.lists.try_write() {
            self.gaps.learn(keyspace, range, since, now, self.lists.get(keyspace));
        }
    }

    #[inline]
    fn at_present<T>(&self, read: impl FnOnce(u64, &AllDeletions) -> T) -> T {
        let committed = self.committed.load(SeqCst);
        if !self.has_deletions.load(Acquire) {
            return read(committed, &AllDeletions::default());
        }
        // If a batch deleted a range since `committed` was read, the present is that batch's end.
        let last = self.last_deletion.load();
        read(committed.max(last.sequence), &last.deletions)
    }
}

#[inline]
fn hash_within(keyspace: KeyspaceId, hash: KeyHash) -> u64 {
    hash.high ^ scramble(keyspace)
}
