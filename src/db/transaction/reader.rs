//! A transaction's reads: its own writes first, then the state in which it began.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::read_set::{ReadSet, ScanRead};
use crate::base::entry::{Record, Time};
use crate::base::error::Result;
use crate::base::key::{End, KeyRange};
use crate::base::writes::{KeyspaceId, Write, Writes};
use crate::db::batch::WriteBatch;
use crate::db::read::Reads;
use crate::db::state::{KeyspaceState, State};
use crate::filter::KeyHash;
use crate::memtable::{Memtable, ReadPoint, Wanted};
use crate::scan::{Direction, Iter, Origin, Scan, Source};
use crate::tree::KeyspaceRef;

/// So few writes are quicker to look through than to sort.
const MAX_UNSORTED_WRITES: usize = 16;
const OWN_MEMTABLE_BYTES: usize = 128 << 10;

/// What reading changes in a transaction.
#[derive(Default)]
pub struct Progress {
    pub reads: ReadSet,
    /// Its writes in order, once a read has needed that, and how far into the batch that goes.
    own: Option<Arc<Memtable>>,
    applied: (usize, KeyspaceId),
}

pub struct Reader<'a> {
    pub state: &'a State,
    pub batch: &'a WriteBatch,
    pub progress: &'a Mutex<Progress>,
    pub keyspace: &'a KeyspaceRef,
}

impl Reader<'_> {
    fn own_writes(&self) -> Arc<Memtable> {
        let Progress { own, applied, .. } = &mut *self.progress.lock();
        let own = own.get_or_insert_with(|| Arc::new(Memtable::new(OWN_MEMTABLE_BYTES)));
        // A batch holds only what its own methods have encoded.
        let _ = own.apply([&self.batch.since(applied, self.state.now), &[]]);
        own.clone()
    }

    /// What the transaction has written to `key`. If nothing, the key counts as read.
    fn own_record(&self, key: &[u8], wanted: Wanted) -> Option<Record> {
        let id = self.keyspace.id;
        let concerns = |(keyspace, write): (KeyspaceId, Write<'_>)| match write {
            Write::Entry { key: written, .. } => keyspace == id && written == key,
            Write::DeleteRange(range) => keyspace == id && range.contains(key),
        };
        let may_have = self.batch.len() > MAX_UNSORTED_WRITES
            || Writes::new(self.batch.as_batch().encoded).flatten().any(concerns);
        let record = may_have
            .then(|| self.own_writes().get(id, key, KeyHash::of(key), None, wanted))
            .flatten();
        if record.is_none() {
            self.progress.lock().reads.add_key(id, key);
        }
        record
    }

    fn note_expiry(&self, record: &Record) {
        if let Some(expiry) = record.expiry().filter(|&expiry| expiry > self.state.now) {
            self.progress.lock().reads.note_expiry(Some(expiry));
        }
    }
}

impl Reads for Reader<'_> {
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>> {
        self.state.tree(self.keyspace)?;
        match self.own_record(key, wanted) {
            Some(record) => Ok(record.into_live_value(|| self.state.now)),
            None => self.state.get(self.keyspace, key, wanted, |record| self.note_expiry(record)),
        }
    }

    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        let own: Vec<_> = keys.iter().map(|key| self.own_record(key, Wanted::Value)).collect();
        let others: Vec<_> =
            keys.iter().zip(&own).filter(|(_, own)| own.is_none()).map(|(key, _)| *key).collect();
        let mut stored = self
            .state
            .get_many(self.keyspace, &others, |record| self.note_expiry(record))?
            .into_iter();
        let value = |own: Option<Record>| {
            own.map_or_else(
                || stored.next().flatten(),
                |own| own.into_live_value(|| self.state.now),
            )
        };
        Ok(own.into_iter().map(value).collect())
    }

    fn scan(&self, range: KeyRange) -> Iter {
        let own = (!self.batch.is_empty()).then(|| self.own_writes()).map(|own| (own.now(), own));
        let read = self.progress.lock().reads.add_scan(self.keyspace.id, &range);
        let base = KeyspaceState { state: self.state.clone(), keyspace: self.keyspace.clone() };
        Iter::new(Scan::range(range), self.state.now, Overlay { base, own, read })
    }
}

/// What a transaction's iterator reads from.
struct Overlay {
    base: KeyspaceState,
    own: Option<(ReadPoint, Arc<Memtable>)>,
    read: Arc<Mutex<ScanRead>>,
}

impl Overlay {
    /// What is known of the store's dead entries holds only where the transaction has not written.
    fn is_untouched(&self, range: &KeyRange) -> bool {
        self.own.as_ref().is_none_or(|(_, own)| !own.touches(self.base.keyspace.id, range))
    }
}

impl Origin for Overlay {
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>> {
        let own = self
            .own
            .as_ref()
            .and_then(|(point, own)| own.source(self.base.keyspace.id, point, scan));
        Ok(own.into_iter().chain(self.base.sources(scan)?).collect())
    }

    fn read_value(&self, pointer: &[u8]) -> Result<Bytes> {
        self.base.read_value(pointer)
    }

    fn jump(&self, key: &[u8], direction: Direction) -> Option<End> {
        let (far_side, key) = (self.base.jump(key, direction)?, Bytes::copy_from_slice(key));
        let jumped = match (direction, &far_side) {
            (Direction::Backward, End::Before(start)) => {
                KeyRange { start: start.clone(), end: End::Before(key) }
            }
            _ => KeyRange { start: key, end: far_side.clone() },
        };
        self.is_untouched(&jumped).then_some(far_side)
    }

    fn note_dead(&self, count: usize) {
        self.base.note_dead(count);
    }

    fn note_gap(&self, range: &KeyRange, has_expired: bool) {
        if self.is_untouched(range) {
            self.base.note_gap(range, has_expired);
        }
    }

    fn is_watching(&self) -> bool {
        true
    }

    fn note_read(&self, direction: Direction, entry: Option<(&[u8], Option<Time>)>) {
        // The transaction's own entries get their time to live at the commit.
        let is_own = |key| {
            let own = self.own.as_ref();
            own.is_some_and(|(point, own)| {
                own.get(self.base.keyspace.id, key, KeyHash::of(key), Some(point), Wanted::Presence)
                    .is_some()
            })
        };
        self.read
            .lock()
            .note(direction, entry.map(|(key, expiry)| (key, expiry.filter(|_| !is_own(key)))));
    }
}
