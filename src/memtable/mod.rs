//! The sorted write buffer. It keeps every version of a key, so that any moment can be read.

mod arena;
mod cursor;
mod list;
mod shortcuts;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use arc_swap::ArcSwap;

use crate::batch::Write;
use crate::encoding::Decoder;
use crate::entry::Record;
use crate::error::Malformed;
use crate::filter::KeyHash;
use crate::scan::{Deletions, Scan, Source};
use crate::sieve::Sieve;
use cursor::MemtableCursor;
use list::{List, Node};

/// A point in a memtable's history, always between two batches.
#[derive(Clone, Default)]
pub struct Moment {
    sequence: u64,
    deletions: Deletions,
}

impl Moment {
    fn hides(&self, node: Node<'_>) -> bool {
        let deletion = self.deletions.covering(node.key());
        deletion.is_some_and(|deletion| deletion.sequence > node.sequence())
    }
}

pub struct Memtable {
    entries: Arc<List>,
    /// Lets an absent key skip the search.
    keys: Sieve,
    /// The last write of the last whole batch. Storing it is what commits a batch.
    committed: AtomicU64,
    /// The end of the last batch that deleted a range, which storing this commits.
    last_deletion: ArcSwap<Moment>,
    has_deletions: AtomicBool,
    deletion_bytes: AtomicUsize,
}

impl Memtable {
    /// `capacity_bytes` only sizes its parts: a memtable takes whatever it is given.
    pub fn new(capacity_bytes: usize) -> Self {
        let keys = Sieve::with_bytes((capacity_bytes / 64).min(16 << 20));
        Self {
            entries: Arc::new(List::new(capacity_bytes)),
            committed: AtomicU64::new(0),
            last_deletion: ArcSwap::default(),
            has_deletions: AtomicBool::new(false),
            deletion_bytes: AtomicUsize::new(0),
            keys,
        }
    }

    pub fn bytes(&self) -> usize {
        self.entries.bytes() + self.keys.bytes() + self.deletion_bytes.load(Relaxed)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.committed.load(Acquire) == 0 && !self.has_deletions.load(Acquire)
    }

    /// Adds an encoded batch, which readers see whole or not at all. One caller at a time.
    pub fn apply(&self, batch: &[u8]) -> Result<(), Malformed> {
        let (mut sequence, mut deletions) = (self.committed.load(Relaxed), None);
        let mut input = Decoder::new(batch);
        while !input.is_empty() {
            sequence += 1;
            match Write::decode(&mut input)? {
                Write::Entry(entry) => {
                    let hash = KeyHash::of(entry.key).high;
                    self.keys.prefetch(hash);
                    self.entries.insert(entry, sequence);
                    self.keys.insert(hash);
                }
                Write::DeleteRange(range) => {
                    self.deletion_bytes.fetch_add(range.memory_bytes(), Relaxed);
                    let so_far = || self.last_deletion.load().deletions.clone();
                    deletions.get_or_insert_with(so_far).push(range, sequence);
                }
            }
        }
        if let Some(deletions) = deletions {
            self.has_deletions.store(true, Release);
            self.last_deletion.store(Arc::new(Moment { sequence, deletions }));
        }
        self.committed.store(sequence, Release);
        Ok(())
    }

    pub fn now(&self) -> Moment {
        self.at_present(|sequence, deletions| Moment { sequence, deletions: deletions.clone() })
    }

    /// What the memtable says of `key` at `moment`, or else at present.
    #[inline(always)]
    pub fn get(&self, key: &[u8], hash: KeyHash, moment: Option<&Moment>) -> Option<Record> {
        let is_silent =
            self.is_empty() || !self.keys.contains(hash.high) && !self.has_deletions.load(Acquire);
        if is_silent { None } else { self.search(key, hash, moment) }
    }

    #[inline(never)]
    fn search(&self, key: &[u8], hash: KeyHash, moment: Option<&Moment>) -> Option<Record> {
        let search = |sequence, deletions: &Deletions| {
            let deleted_at = deletions.covering(key).map(|deletion| deletion.sequence);
            let node = self.keys.contains(hash.high).then(|| self.entries.seek(key, sequence));
            match node.flatten() {
                Some(node) if node.key() == key && Some(node.sequence()) > deleted_at => {
                    Some(node.entry().to_record())
                }
                _ => deleted_at.map(|_| Record::DELETED),
            }
        };
        match moment {
            Some(moment) => search(moment.sequence, &moment.deletions),
            None => self.at_present(search),
        }
    }

    pub fn source(&self, moment: &Moment, scan: &Scan) -> Source {
        let cursor = MemtableCursor::new(self.entries.clone(), moment.clone(), scan.clone());
        Source { cursor: Box::new(cursor), deletions: moment.deletions.clone() }
    }

    #[inline]
    fn at_present<T>(&self, read: impl FnOnce(u64, &Deletions) -> T) -> T {
        let committed = self.committed.load(Acquire);
        if !self.has_deletions.load(Acquire) {
            return read(committed, &Deletions::default());
        }
        // If a batch deleted a range since `committed` was read, the present is that batch's end.
        let last = self.last_deletion.load();
        read(committed.max(last.sequence), &last.deletions)
    }
}
