//! A transaction's pending writes in key order, so that it can read them.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::base::entry::{EXPIRY_BYTES, Kind, Record, Time};
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::writes::{KeyspaceId, Operation, Payload, Write};
use crate::db::read::keyspace_scan::KeyspaceScan;
use crate::db::read::state::StoreState;
use crate::db::write::pending_writes::{Bookmark, PendingWrites};
use crate::filter::KeyHash;
use crate::memtable::{Memtable, ReadPoint, Wanted};
use crate::scan::{
    DeadEntries, Direction, Jump, Origin, ReadTimestamp, Scan, Source, TombstoneSpans,
};

/// It only sizes the memtable's parts.
const EXPECTED_BYTES: usize = 1 << 20;
/// Starts a pointer to a shared value. A table's pointer starts with a file's number, never 0.
const OWN_POINTER_TAG: u8 = 0;

/// To its readers, each write is one more commit on top of the state in which the transaction
/// began. So its memtable keeps tombstone spans true for the transaction, as the store's does.
pub struct OwnWrites {
    memtable: Memtable,
    /// The memtable has pointers to these, and no copies.
    shared_values: Mutex<Vec<Bytes>>,
}

impl OwnWrites {
    /// `spans` are those that are known of `state`.
    pub fn new(state: &StoreState, mut spans: TombstoneSpans) -> Self {
        // The transaction's own writes are about to take the numbers of later commits.
        if spans.newest() > state.sequence() {
            spans = TombstoneSpans::default();
        }

        let memtable = Memtable::with_spans(EXPECTED_BYTES, state.sequence(), spans);
        Self { memtable, shared_values: Mutex::default() }
    }

    /// Adds the writes from `bookmark` on, as if they were committed at `now`.
    pub fn catch_up(&self, pending: &PendingWrites, bookmark: Bookmark, now: Time) {
        let new_values = pending.shared_values_from(bookmark).iter();
        self.shared_values.lock().extend(new_values.map(|shared| shared.value.clone()));

        let mut next_value = bookmark.shared_values;
        let mut buffer = Vec::new();
        pending.read_from(bookmark, |writes| {
            for Write { keyspace, operation } in writes {
                let operation = match operation {
                    Operation::Entry { key, kind, payload } => {
                        let (kind, payload) =
                            readable(kind, payload, now, &mut next_value, &mut buffer);
                        Operation::Entry { key, kind, payload }
                    }
                    deletion => deletion,
                };

                let mut write = std::iter::once(Write { keyspace, operation });
                self.memtable.apply_writes(&mut write, self.memtable.sequence().next());
            }
        });
    }

    pub fn has(&self, keyspace: KeyspaceId) -> bool {
        self.memtable.has(keyspace)
    }

    pub fn get(&self, keyspace: KeyspaceId, key: &[u8]) -> Option<Record> {
        self.memtable.get(keyspace, key, KeyHash::of(key), None, Wanted::Value)
    }

    /// The value in one of its own records, unless that is a deletion or has expired.
    pub fn value_in(&self, record: Record, now: Time) -> Option<Bytes> {
        let is_pointer = record.is_pointer();
        let body = record.into_live_value(|| now)?;
        if is_pointer { self.follow(&body) } else { Some(body) }
    }

    /// The shared value that `pointer` leads to, unless it leads into the store's files.
    fn follow(&self, pointer: &[u8]) -> Option<Bytes> {
        let index = pointer.strip_prefix(&[OWN_POINTER_TAG])?.try_into().ok()?;
        self.shared_values.lock().get(usize::from_le_bytes(index)).cloned()
    }
}

/// A pending entry as readers need it: with a time of expiry in place of its time to live, and a
/// pointer in place of a shared value. `next_value` is the index of the next such value.
fn readable<'a>(
    kind: Kind,
    pending: Payload<'a>,
    now: Time,
    next_value: &mut usize,
    buffer: &'a mut Vec<u8>,
) -> (Kind, Payload<'a>) {
    buffer.clear();

    let mut value = pending.inline;
    if kind.expires()
        && let Some((ttl, rest)) = value.split_first_chunk::<EXPIRY_BYTES>()
    {
        let expiry = now.saturating_add(u64::from_le_bytes(*ttl));
        buffer.extend_from_slice(&expiry.to_le_bytes());
        value = rest;
    }
    if pending.detached.is_empty() {
        return (kind, Payload { inline: buffer, detached: value });
    }

    buffer.push(OWN_POINTER_TAG);
    buffer.extend_from_slice(&next_value.to_le_bytes());
    *next_value += 1;

    let kind = if kind.expires() { Kind::ExpiringPointer } else { Kind::Pointer };
    (kind, Payload { inline: buffer, detached: &[] })
}

/// What a transaction's iterator reads from, in a keyspace that the transaction has written to.
pub struct Overlay {
    own: Arc<OwnWrites>,
    keyspace: KeyspaceId,
    point: ReadPoint,
    now: Time,
    spans: TombstoneSpans,
    /// `None` if the keyspace was made after the transaction began.
    stored: Option<KeyspaceScan>,
}

impl Overlay {
    pub fn new(
        own: Arc<OwnWrites>,
        keyspace: KeyspaceId,
        now: Time,
        stored: Option<KeyspaceScan>,
    ) -> Self {
        Self { point: own.memtable.now(), spans: own.memtable.spans(), own, keyspace, now, stored }
    }

    fn timestamp(&self, time: Time) -> ReadTimestamp {
        ReadTimestamp { sequence: self.point.sequence, time }
    }

    /// The parts of `range` that the transaction's writes leave as the store has them.
    fn untouched_parts(&self, range: &KeyRange) -> Vec<KeyRange> {
        range.without(self.own.memtable.written_part(self.keyspace, range))
    }
}

impl Origin for Overlay {
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>> {
        let mut sources =
            Vec::from_iter(self.own.memtable.source(self.keyspace, &self.point, scan));
        if let Some(stored) = &self.stored {
            sources.extend(stored.sources(scan)?);
        }
        Ok(sources)
    }

    fn read_value(&self, pointer: &[u8]) -> Result<Bytes> {
        match (self.own.follow(pointer), &self.stored) {
            (None, Some(stored)) => stored.read_value(pointer),
            (own_value, _) => Ok(own_value.unwrap_or_default()),
        }
    }

    fn jump(&self, key: &[u8], direction: Direction) -> Option<Jump> {
        let jump = self.spans.jump(self.keyspace, key, direction, self.timestamp(self.now))?;
        if let Some(stored) = &self.stored {
            stored.note_jump();
        }
        Some(jump)
    }

    fn report(&self, dead: DeadEntries) {
        if let Some(range) = &dead.span {
            self.own.memtable.learn_span(self.keyspace, range, self.timestamp(dead.expired_at));
        }

        let Some(stored) = &self.stored else { return };
        stored.count_dead_entries(dead.steps);
        for part in dead.span.iter().flat_map(|range| self.untouched_parts(range)) {
            stored.learn_span(part, dead.expired_at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::writes::DEFAULT_KEYSPACE;
    use crate::db::store::Db;

    /// A range deletion may be committed between the reading of a state's commit and of its spans.
    #[test]
    fn a_span_of_a_later_commit_is_not_taken_for_one_of_the_transactions_own() {
        let dir = tempfile::tempdir().unwrap();
        let state = Db::open(&dir).unwrap().default.state();

        let keeps_span_of = |sequence| {
            let mut spans = TombstoneSpans::default();
            spans.add(DEFAULT_KEYSPACE, KeyRange::ALL, ReadTimestamp { sequence, time: 0 });
            OwnWrites::new(&state, spans).memtable.spans().contain(DEFAULT_KEYSPACE, b"key")
        };
        assert!(keeps_span_of(state.sequence()));
        assert!(!keeps_span_of(state.sequence().next()));
    }
}
