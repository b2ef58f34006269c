//! A transaction's reads: its own writes first, then the state in which it began.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::own_writes::{Overlay, OwnWrites};
use crate::base::entry::Record;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::writes::{Operation, Write};
use crate::db::read::keyspace_scan::{KeyspaceScan, SpanCache};
use crate::db::read::methods::Reads;
use crate::db::read::state::StoreState;
use crate::db::write::pending_writes::{Bookmark, PendingWrites};
use crate::engine::ReadSet;
use crate::memtable::Wanted;
use crate::scan::{Iter, Scan, ScanProgress};
use crate::tree::KeyspaceRef;

/// So few writes are quicker to look through than to sort.
const MAX_UNSORTED_WRITES: usize = 16;

/// What reading changes in a transaction.
#[derive(Default)]
pub struct ReadLog {
    pub reads: ReadSet,
    /// Made by the first read that needs it.
    own_writes: Option<Arc<OwnWrites>>,
    /// How far `own_writes` has the pending writes.
    sorted_through: Bookmark,
    /// How many keyspaces the pending writes named when they were last checked.
    checked_keyspaces: usize,
    span_cache: Option<Arc<SpanCache>>,
}

/// What the transaction itself has done to a key.
enum OwnValue {
    Unwritten,
    /// `None` if it is deleted or has expired.
    Written(Option<Bytes>),
}

pub struct Reader<'a> {
    pub state: &'a StoreState,
    pub pending: &'a PendingWrites,
    pub log: &'a Mutex<ReadLog>,
    pub keyspace: &'a KeyspaceRef,
}

impl Reader<'_> {
    /// Fails if the keyspace is gone, or if the pending writes could not be committed. Reads would
    /// then not show them as they were meant.
    fn check(&self, log: &mut ReadLog) -> Result<()> {
        self.pending.check()?;

        let written_keyspaces = self.pending.keyspaces();
        if written_keyspaces.len() > log.checked_keyspaces {
            for keyspace in written_keyspaces {
                self.state.tree(keyspace)?;
            }
            log.checked_keyspaces = written_keyspaces.len();
        }

        self.state.tree(self.keyspace)?;
        Ok(())
    }

    fn own_writes<'l>(&self, log: &'l mut ReadLog) -> &'l Arc<OwnWrites> {
        let own = log.own_writes.get_or_insert_with(|| {
            let learnt = log.span_cache.as_ref().and_then(|cache| cache.spans());
            let spans = learnt.unwrap_or_else(|| self.state.spans.clone());
            Arc::new(OwnWrites::new(self.state, spans))
        });

        own.catch_up(self.pending, log.sorted_through, self.state.now);
        log.sorted_through = self.pending.bookmark();
        own
    }

    /// What the transaction has written to `key`. If nothing, the key counts as read.
    fn own_value(&self, log: &mut ReadLog, key: &[u8]) -> OwnValue {
        if self.may_have_written(key) {
            let own = self.own_writes(log);
            if let Some(record) = own.get(self.keyspace.id, key) {
                return OwnValue::Written(own.value_in(record, self.state.now));
            }
        }

        log.reads.add_key(self.keyspace.id, key);
        OwnValue::Unwritten
    }

    fn may_have_written(&self, key: &[u8]) -> bool {
        if self.pending.len() > MAX_UNSORTED_WRITES {
            return true;
        }

        let concerns_key = |write: Write<'_>| {
            write.keyspace == self.keyspace.id
                && match write.operation {
                    Operation::Entry { key: written, .. } => written == key,
                    Operation::DeleteRange(range) => range.contains(key),
                }
        };
        self.pending.read_from(Bookmark::default(), |mut writes| writes.any(concerns_key))
    }

    fn note_expiry(&self, record: &Record) {
        if let Some(expiry) = record.expiry()
            && expiry > self.state.now
        {
            self.log.lock().reads.note_expiry(expiry);
        }
    }

    fn try_scan(&self, range: &KeyRange) -> Result<Iter> {
        let log = &mut *self.log.lock();
        self.check(log)?;

        let mut own = None;
        if !self.pending.is_empty() {
            own = Some(self.own_writes(log).clone()).filter(|own| own.has(self.keyspace.id));
        }
        let progress = Arc::new(ScanProgress::new(range.clone(), own.is_some()));
        log.reads.add_scan(self.keyspace.id, progress.clone());

        let iter = match own {
            Some(own) => {
                let tree = self.state.tree(self.keyspace)?;
                let stored = tree.map(|tree| KeyspaceScan::new(self.state, tree, None));
                let overlay = Overlay::new(own, self.keyspace.id, self.state.now, stored);
                Iter::new(Scan::range(range.clone()), self.state.now, overlay)
            }
            None => {
                let cache = log.span_cache.get_or_insert_with(|| SpanCache::new(self.state));
                KeyspaceScan::iter(self.state, self.keyspace, range.clone(), Some(cache))
            }
        };
        Ok(iter.noting(progress))
    }
}

impl Reads for Reader<'_> {
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>> {
        let mut log = self.log.lock();
        self.check(&mut log)?;
        let own_value = self.own_value(&mut log, key);
        drop(log);

        match own_value {
            OwnValue::Written(value) => Ok(value),
            OwnValue::Unwritten => {
                self.state.get(self.keyspace, key, wanted, |record| self.note_expiry(record))
            }
        }
    }

    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        let mut values = vec![None; keys.len()];
        let mut unwritten = Vec::new();

        let mut log = self.log.lock();
        self.check(&mut log)?;
        for (index, key) in keys.iter().enumerate() {
            match self.own_value(&mut log, key) {
                OwnValue::Written(value) => values[index] = value,
                OwnValue::Unwritten => unwritten.push(index),
            }
        }
        drop(log);

        let unwritten_keys: Vec<_> = unwritten.iter().map(|&index| keys[index]).collect();
        let note = |record: &Record| self.note_expiry(record);
        let stored = self.state.get_many(self.keyspace, &unwritten_keys, note)?;
        for (index, value) in unwritten.into_iter().zip(stored) {
            values[index] = value;
        }
        Ok(values)
    }

    fn scan(&self, range: KeyRange) -> Iter {
        self.try_scan(&range).unwrap_or_else(|error| Iter::failed(range, error))
    }
}
