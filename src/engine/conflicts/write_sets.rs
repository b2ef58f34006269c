//! The keys written since the oldest open transaction began. With none open, nothing is kept.
//!
//! A transaction is checked against them in two stages. The first takes as long as it needs,
//! beside other writers. The second, under the writers' lock, covers only the commits since then.

use std::cell::OnceCell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use super::key_list;
use super::read_set::{ReadSet, SortedReads};
use super::write_index::WriteIndex;
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::{Batch, KeyspaceId, Operation};

/// The most memory that the store takes to remember which keys are written beside open
/// transactions. A transaction that would need more is too old.
pub const MAX_HISTORY_BYTES: usize = 32 << 20;
const COMMIT_OVERHEAD_BYTES: usize = 64;
/// So little is checked under the writers' lock in a few microseconds.
const QUICK_CHECK_BYTES: usize = 4 << 10;
/// Each open transaction would go through every write set. From this many, they share an index.
const MIN_OPEN_FOR_INDEX: usize = 16;

#[derive(Default)]
pub struct WriteSets {
    is_recording: AtomicBool,
    recent: Mutex<Recent>,
    /// Locked before `recent`, and never by a writer.
    index: Mutex<Option<WriteIndex>>,
}

#[derive(Default)]
struct Recent {
    /// How many open transactions began at each commit.
    starts: BTreeMap<Sequence, usize>,
    /// In order.
    commits: VecDeque<WriteSet>,
    bytes: usize,
    /// Transactions that began before this have been given up.
    oldest_allowed: Sequence,
}

#[derive(Clone)]
struct WriteSet {
    sequence: Sequence,
    keys: Arc<[u8]>,
}

impl WriteSet {
    fn bytes(&self) -> usize {
        COMMIT_OVERHEAD_BYTES + self.keys.len()
    }
}

impl Recent {
    fn after(&self, sequence: Sequence) -> impl Iterator<Item = &WriteSet> {
        self.commits.range(self.commits.partition_point(|commit| commit.sequence <= sequence)..)
    }

    /// Drops what no transaction needs, and gives up the oldest while the rest is too much.
    fn trim(&mut self) {
        while let Some((&oldest, _)) = self.starts.first_key_value() {
            while let Some(commit) = self.commits.pop_front_if(|commit| commit.sequence <= oldest) {
                self.bytes -= commit.bytes();
            }
            if self.bytes <= MAX_HISTORY_BYTES {
                return;
            }

            self.starts.pop_first();
            self.oldest_allowed = oldest.next();
        }

        self.commits = VecDeque::new();
        self.bytes = 0;
    }
}

impl WriteSets {
    /// Opens a transaction. `last_commit` must give the store's last commit, and the transaction
    /// must then read that state or a later one.
    ///
    /// Recording starts before that is read, and a writer asks whether to record after it has
    /// committed. So each commit is in what the transaction reads, or is recorded.
    pub fn begin(&self, last_commit: impl FnOnce() -> Sequence) -> Sequence {
        let mut recent = self.recent.lock();
        if recent.starts.is_empty() {
            self.is_recording.store(true, SeqCst);
        }

        let start = last_commit();
        *recent.starts.entry(start).or_default() += 1;
        start
    }

    /// Closes a transaction, given what `begin` returned.
    pub fn end(&self, start: Sequence) {
        let mut recent = self.recent.lock();
        let Some(count) = recent.starts.get_mut(&start) else { return };
        *count -= 1;
        if *count == 0 {
            recent.starts.remove(&start);
            self.trim(&mut recent);
        }
    }

    /// Notes the keys of a batch that has just been committed.
    #[inline]
    pub fn record_batch(&self, sequence: Sequence, batch: Batch<'_>) {
        if self.is_recording.load(SeqCst) {
            self.push(sequence, &keys_of(batch));
        }
    }

    /// Notes a commit that may have changed any key of `range`.
    pub fn record_range(&self, sequence: Sequence, keyspace: KeyspaceId, range: &KeyRange) {
        if self.is_recording.load(SeqCst) {
            let mut keys = Vec::new();
            key_list::push_range(&mut keys, keyspace, range);
            self.push(sequence, &keys);
        }
    }

    fn push(&self, sequence: Sequence, keys: &[u8]) {
        let commit = WriteSet { sequence, keys: keys.into() };

        let mut recent = self.recent.lock();
        recent.bytes += commit.bytes();
        recent.commits.push_back(commit);
        self.trim(&mut recent);
    }

    fn trim(&self, recent: &mut Recent) {
        recent.trim();
        if recent.starts.is_empty() {
            self.is_recording.store(false, SeqCst);
            // Whoever has it locked will end a transaction later, and come here again.
            if let Some(mut index) = self.index.try_lock() {
                *index = None;
            }
        }
    }

    /// The index, with all commits so far unless they are too many.
    fn update_index<'a>(&self, index: &'a mut Option<WriteIndex>) -> &'a WriteIndex {
        // A full index starts afresh only once half of its commits have been trimmed. A key takes
        // more room in it than in a write set, so it might else be built again for each check.
        let oldest_needed = self.recent.lock().commits.front().map(|commit| commit.sequence);
        index.take_if(|index| {
            index.bytes() > MAX_HISTORY_BYTES
                && index.is_mostly_before(oldest_needed.unwrap_or(Sequence::MAX))
        });
        let index = index.get_or_insert_with(WriteIndex::new);

        let missing: Vec<_> = self.recent.lock().after(index.sequence()).cloned().collect();
        for commit in missing {
            if index.bytes() <= MAX_HISTORY_BYTES {
                note_visit();
                index.add(commit.sequence, &commit.keys);
            }
        }
        index
    }
}

#[cfg(test)]
thread_local! {
    /// How many write sets this thread has gone through.
    pub static VISITS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

#[inline(always)]
fn note_visit() {
    #[cfg(test)]
    VISITS.set(VISITS.get() + 1);
}

#[inline(never)]
fn keys_of(batch: Batch<'_>) -> Vec<u8> {
    let mut keys = Vec::with_capacity(batch.encoded.len().min(256));
    for write in batch.writes() {
        match write.operation {
            Operation::Entry { key, .. } => key_list::push_key(&mut keys, write.keyspace, key),
            Operation::DeleteRange(range) => {
                key_list::push_range(&mut keys, write.keyspace, &range);
            }
        }
        // It will give up every open transaction, and be dropped.
        if keys.len() > MAX_HISTORY_BYTES {
            break;
        }
    }
    keys
}

/// The check of one transaction's reads.
pub struct Validation<'a> {
    write_sets: &'a WriteSets,
    reads: &'a ReadSet,
    /// Where nothing was written meanwhile, the reads need no sorting.
    sorted: OnceCell<SortedReads<'a>>,
    /// What `WriteSets::begin` returned.
    registered_at: Sequence,
    /// No commit up to this one has changed what was read.
    checked_through: Sequence,
}

impl<'a> Validation<'a> {
    /// For a transaction whose reads saw the commits up to `read_at`.
    pub fn new(
        write_sets: &'a WriteSets,
        reads: &'a ReadSet,
        registered_at: Sequence,
        read_at: Sequence,
    ) -> Self {
        Self { write_sets, reads, sorted: OnceCell::new(), registered_at, checked_through: read_at }
    }

    /// Does the part of the check that would take long under the writers' lock.
    pub fn check_early(&mut self) -> Result<()> {
        if self.reads.is_empty() {
            return Ok(());
        }
        if !self.reads.is_small() {
            self.sorted();
        }

        let recent = self.write_sets.recent.lock();
        if recent.bytes <= QUICK_CHECK_BYTES {
            return Ok(());
        }
        let mut bytes = 0;
        let is_quick = recent.after(self.checked_through).all(|commit| {
            bytes += commit.bytes();
            bytes <= QUICK_CHECK_BYTES
        });
        let has_many_open =
            recent.starts.values().take(MIN_OPEN_FOR_INDEX).sum::<usize>() >= MIN_OPEN_FOR_INDEX;
        drop(recent);

        if is_quick {
            return Ok(());
        }
        if has_many_open {
            self.ask_index()?;
        }

        let rest: Vec<_> =
            self.write_sets.recent.lock().after(self.checked_through).cloned().collect();
        self.check_commits(rest.iter())
    }

    /// Fails with `Conflict` or `TransactionTooOld`, or else the reads still hold. The caller must
    /// have the writers' lock.
    pub fn check_finally(&mut self) -> Result<()> {
        if self.reads.is_empty() {
            return Ok(());
        }

        let recent = self.write_sets.recent.lock();
        if self.registered_at < recent.oldest_allowed && !self.sorted().is_empty() {
            return Err(Error::TransactionTooOld);
        }
        self.check_commits(recent.after(self.checked_through))
    }

    fn ask_index(&mut self) -> Result<()> {
        let mut index = self.write_sets.index.lock();
        let index = self.write_sets.update_index(&mut index);

        if index.has_changed(self.sorted(), self.checked_through) {
            return Err(Error::Conflict);
        }
        self.checked_through = self.checked_through.max(index.sequence());
        Ok(())
    }

    fn check_commits<'c>(&mut self, commits: impl Iterator<Item = &'c WriteSet>) -> Result<()> {
        for commit in commits {
            note_visit();
            if key_list::items(&commit.keys).any(|written| self.sorted().meet(&written)) {
                return Err(Error::Conflict);
            }
            self.checked_through = commit.sequence;
        }
        Ok(())
    }

    fn sorted(&self) -> &SortedReads<'a> {
        self.sorted.get_or_init(|| self.reads.sorted())
    }
}
