//! What a transaction has read, and whether a write would have changed that.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::encoding::{Decoder, Encode};
use crate::base::entry::Time;
use crate::base::key::{End, KeyRange, successor};
use crate::base::writes::{KeyspaceId, Write};
use crate::scan::{Deletions, Direction};

/// A transaction that has read more than this counts as having read everything.
const MAX_READ_BYTES: usize = 32 << 20;
/// Room for a few more keys, so that a small set is allocated once.
const SPARE_BYTES: usize = 64;

#[derive(Default)]
pub struct ReadSet {
    /// Each key after its keyspace, end to end.
    keys: Vec<u8>,
    scans: Vec<Arc<Mutex<ScanRead>>>,
    bytes: usize,
    /// The earliest expiry of a value that was read by key.
    expiry: Option<Time>,
}

/// How far an iterator has come from each end of its range.
pub struct ScanRead {
    keyspace: KeyspaceId,
    range: KeyRange,
    /// The last key that it yielded, going forward and going backward.
    reached: [Option<Vec<u8>>; 2],
    has_ended: bool,
    expiry: Option<Time>,
}

impl ScanRead {
    pub fn note(&mut self, direction: Direction, entry: Option<(&[u8], Option<Time>)>) {
        let Some((key, expiry)) = entry else { return self.has_ended = true };
        key.clone_into(self.reached[direction as usize].get_or_insert_default());
        self.expiry = earlier(self.expiry, expiry);
    }

    fn ranges(&self) -> impl Iterator<Item = KeyRange> + use<> {
        let [front, back] = &self.reached;
        let front = front.as_ref().map(|key| KeyRange {
            start: self.range.start.clone(),
            end: End::Before(successor(key)),
        });
        let back = back
            .as_ref()
            .map(|key| KeyRange { start: key.clone().into(), end: self.range.end.clone() });
        [self.has_ended.then(|| self.range.clone()), front, back].into_iter().flatten()
    }
}

impl ReadSet {
    pub fn add_key(&mut self, keyspace: KeyspaceId, key: &[u8]) {
        if self.admit(key.len() + 4) {
            self.keys.reserve(key.len() + SPARE_BYTES);
            self.keys.put_varint(keyspace);
            self.keys.put_string(key);
        }
    }

    pub fn add_scan(&mut self, keyspace: KeyspaceId, range: &KeyRange) -> Arc<Mutex<ScanRead>> {
        let read = ScanRead {
            keyspace,
            range: range.clone(),
            reached: [None, None],
            has_ended: false,
            expiry: None,
        };
        let read = Arc::new(Mutex::new(read));
        // Beyond the limit too, since what it reads may expire. Those that are over need only that.
        if !self.admit(size_of::<ScanRead>() + range.memory_bytes()) {
            self.expiry = self.expiry();
            self.scans.retain(|scan| Arc::strong_count(scan) > 1);
        }
        self.scans.push(read.clone());
        read
    }

    pub fn note_expiry(&mut self, expiry: Option<Time>) {
        self.expiry = earlier(self.expiry, expiry);
    }

    /// When the first value that was read expires.
    pub fn expiry(&self) -> Option<Time> {
        self.scans.iter().map(|scan| scan.lock().expiry).fold(self.expiry, earlier)
    }

    pub fn index(&self) -> ReadIndex<'_> {
        let mut input = Decoder::new(&self.keys);
        let mut keys: Vec<_> =
            std::iter::from_fn(|| input.varint().ok().zip(input.string().ok())).collect();
        keys.sort_unstable();
        let mut ranges = BTreeMap::<_, Vec<_>>::new();
        for scan in self.scans.iter().map(|scan| scan.lock()) {
            ranges.entry(scan.keyspace).or_default().extend(scan.ranges());
        }
        let ranges = ranges
            .into_iter()
            .map(|(keyspace, ranges)| (keyspace, Deletions::of(ranges)))
            .collect();
        ReadIndex { keys, ranges, is_everything: self.bytes > MAX_READ_BYTES }
    }

    fn admit(&mut self, bytes: usize) -> bool {
        self.bytes = self.bytes.saturating_add(bytes);
        self.bytes <= MAX_READ_BYTES
    }
}

pub struct ReadIndex<'a> {
    keys: Vec<(KeyspaceId, &'a [u8])>,
    /// A set of ranges is what a run's deletions are, too.
    ranges: BTreeMap<KeyspaceId, Deletions>,
    is_everything: bool,
}

impl ReadIndex<'_> {
    pub fn is_changed_by(&self, keyspace: KeyspaceId, write: &Write<'_>) -> bool {
        let ranges = self.ranges.get(&keyspace);
        let first_from = |key| {
            let later = &self.keys[self.keys.partition_point(|&read| read < (keyspace, key))..];
            later.first().filter(|(id, _)| *id == keyspace).map(|(_, key)| *key)
        };
        self.is_everything
            || match write {
                Write::Entry { key, .. } => {
                    first_from(key) == Some(key)
                        || ranges.is_some_and(|ranges| ranges.covering(key).is_some())
                }
                Write::DeleteRange(range) => {
                    first_from(&range.start).is_some_and(|key| range.end.is_after(key))
                        || ranges.is_some_and(|ranges| ranges.overlap(range))
                }
            }
    }
}

fn earlier(a: Option<Time>, b: Option<Time>) -> Option<Time> {
    a.into_iter().chain(b).min()
}
