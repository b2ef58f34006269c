//! The keys written since the oldest open transaction began. With none open, nothing is kept.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::base::error::{Error, Result};
use crate::base::writes::{self, DEFAULT_KEYSPACE, Encoded, KeyspaceId, Write, Writes};

/// The most memory that the history takes. A transaction that would need more is too old.
pub const MAX_HISTORY_BYTES: usize = 32 << 20;
const COMMIT_OVERHEAD_BYTES: usize = 64;

#[derive(Default)]
pub struct History {
    is_recording: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// How many transactions began at each sequence number.
    starts: BTreeMap<u64, usize>,
    /// Each commit's last sequence number, and its writes with their values left out.
    commits: VecDeque<(u64, Box<[u8]>)>,
    bytes: usize,
    /// Transactions that began before this have been given up.
    forgotten: u64,
}

impl History {
    /// Starts a transaction at the sequence number that `snapshot` reads.
    ///
    /// Recording starts before that is read, and a writer asks whether to record after it has
    /// committed. So each commit is in the snapshot, or in the history.
    pub fn begin<T>(&self, snapshot: impl FnOnce() -> T, sequence: fn(&T) -> u64) -> T {
        let mut state = self.state.lock();
        if state.starts.is_empty() {
            self.is_recording.store(true, SeqCst);
        }
        let snapshot = snapshot();
        *state.starts.entry(sequence(&snapshot)).or_default() += 1;
        snapshot
    }

    pub fn end(&self, start: u64) {
        self.remove(&mut self.state.lock(), start);
    }

    /// Ends a transaction, and says whether any write since its start is one that `matters`.
    pub fn end_checking(
        &self,
        start: u64,
        mut matters: impl FnMut(KeyspaceId, Write<'_>) -> bool,
    ) -> Result<bool> {
        let mut state = self.state.lock();
        if start < state.forgotten {
            return Err(Error::TransactionTooOld);
        }
        let since = state.commits.iter().rev().take_while(|(sequence, _)| *sequence > start);
        let mut writes = since.flat_map(|(_, keys)| Writes::new([keys, &[]]).flatten());
        let conflicts = writes.any(|(keyspace, write)| matters(keyspace, write));
        self.remove(&mut state, start);
        Ok(conflicts)
    }

    /// Notes a batch that has just been committed, up to the number that `sequence` gives.
    #[inline]
    pub fn record(&self, batch: Encoded<'_>, sequence: impl FnOnce() -> u64) {
        if self.is_recording.load(SeqCst) {
            self.push(batch, sequence());
        }
    }

    fn remove(&self, state: &mut State, start: u64) {
        if let Some(count) = state.starts.get_mut(&start) {
            *count -= 1;
            if *count == 0 {
                state.starts.remove(&start);
                self.trim(state);
            }
        }
    }

    #[inline(never)]
    fn push(&self, batch: Encoded<'_>, sequence: u64) {
        let (mut keys, mut current) =
            (Vec::with_capacity(batch[0].len().min(256)), DEFAULT_KEYSPACE);
        for (keyspace, write) in Writes::new(batch).flatten() {
            if std::mem::replace(&mut current, keyspace) != keyspace {
                writes::encode_keyspace(&mut keys, keyspace);
            }
            match write {
                Write::Entry { key, .. } => writes::encode_delete(&mut keys, key),
                Write::DeleteRange(range) => writes::encode_delete_range(&mut keys, &range),
            }
            if keys.len() > MAX_HISTORY_BYTES {
                break;
            }
        }
        let mut state = self.state.lock();
        state.bytes += COMMIT_OVERHEAD_BYTES + keys.len();
        state.commits.push_back((sequence, keys.into()));
        self.trim(&mut state);
    }

    /// Drops what no transaction needs, and gives up the oldest while the rest is too much.
    fn trim(&self, state: &mut State) {
        while let Some((&oldest, _)) = state.starts.first_key_value() {
            while let Some((_, keys)) =
                state.commits.pop_front_if(|(sequence, _)| *sequence <= oldest)
            {
                state.bytes -= COMMIT_OVERHEAD_BYTES + keys.len();
            }
            if state.bytes <= MAX_HISTORY_BYTES {
                return;
            }
            state.starts.pop_first();
            state.forgotten = oldest + 1;
        }
        (state.commits, state.bytes) = (VecDeque::new(), 0);
        self.is_recording.store(false, SeqCst);
    }
}
