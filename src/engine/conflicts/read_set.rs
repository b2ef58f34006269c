//! What a transaction has read, and whether a write would have changed that.
//!
//! Reads are only appended, which is cheap. Whenever the set has doubled, its repeats are taken
//! out, so reading the same again and again does not bring it to its limit.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::key_list::{self, Item, Keys};
use crate::base::entry::Time;
use crate::base::key::KeyRange;
use crate::base::writes::KeyspaceId;
use crate::scan::ScanProgress;

/// A transaction that has read more than this counts as having read all of each keyspace that it
/// has read in.
const MAX_READ_BYTES: usize = 32 << 20;
/// A smaller set than this is sorted in no time, and its repeats do no harm.
const SMALL_BYTES: usize = 4 << 10;
/// Room for a few more keys, so that a small set is allocated once.
const SPARE_BYTES: usize = 64;
const SCAN_OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub struct ReadSet {
    /// The keys that were looked up, and the ranges of the scans that are over.
    list: Vec<u8>,
    /// Those whose iterators may still be in use.
    scans: Vec<OpenScan>,
    /// What the set took when its repeats were last taken out.
    distinct_bytes: usize,
    /// The earliest expiry of a value that was read, but for those of `scans`.
    first_expiry: Option<Time>,
}

struct OpenScan {
    keyspace: KeyspaceId,
    progress: Arc<ScanProgress>,
}

impl ReadSet {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty() && self.scans.is_empty()
    }

    pub fn is_small(&self) -> bool {
        self.bytes() <= SMALL_BYTES
    }

    pub fn add_key(&mut self, keyspace: KeyspaceId, key: &[u8]) {
        self.list.reserve(key.len() + SPARE_BYTES);
        key_list::push_key(&mut self.list, keyspace, key);
        self.shrink_if_doubled();
    }

    pub fn add_scan(&mut self, keyspace: KeyspaceId, progress: Arc<ScanProgress>) {
        self.scans.push(OpenScan { keyspace, progress });
        self.shrink_if_doubled();
    }

    pub fn note_expiry(&mut self, expiry: Time) {
        self.first_expiry = Some(self.first_expiry.map_or(expiry, |first| first.min(expiry)));
    }

    /// When the first of the values that were read expires.
    pub fn first_expiry(&self) -> Option<Time> {
        let of_scans = self.scans.iter().filter_map(|scan| scan.progress.first_expiry());
        of_scans.chain(self.first_expiry).min()
    }

    pub fn sorted(&self) -> SortedReads<'_> {
        let mut sorted = SortedReads::default();
        sorted.extend(key_list::items(&self.list));
        for scan in &self.scans {
            let ranges = sorted.ranges.entry(scan.keyspace).or_default();
            ranges.extend(scan.progress.ranges_read());
        }
        sorted.sort();
        sorted
    }

    fn bytes(&self) -> usize {
        self.list.len() + self.scans.len() * SCAN_OVERHEAD_BYTES
    }

    #[inline]
    fn shrink_if_doubled(&mut self) {
        let growth_allowed = self.distinct_bytes.clamp(SMALL_BYTES, MAX_READ_BYTES / 4);
        if self.bytes() > self.distinct_bytes + growth_allowed {
            self.shrink();
        }
    }

    #[cold]
    fn shrink(&mut self) {
        self.close_finished_scans();

        let mut sorted = SortedReads::default();
        sorted.extend(key_list::items(&self.list));
        sorted.sort();

        let mut list = sorted.to_list();
        if list.len() > MAX_READ_BYTES {
            list = Vec::new();
            for keyspace in sorted.keyspaces() {
                key_list::push_range(&mut list, keyspace, &KeyRange::ALL);
            }
        }
        self.list = list;
        self.distinct_bytes = self.bytes();
    }

    fn close_finished_scans(&mut self) {
        let is_finished = |scan: &mut OpenScan| Arc::get_mut(&mut scan.progress).is_some();
        let finished: Vec<_> = self.scans.extract_if(.., is_finished).collect();

        for scan in finished {
            for range in scan.progress.ranges_read() {
                key_list::push_range(&mut self.list, scan.keyspace, &range);
            }
            if let Some(expiry) = scan.progress.first_expiry() {
                self.note_expiry(expiry);
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyRead<'a> {
    pub keyspace: KeyspaceId,
    pub key: &'a [u8],
}

/// A read set in order, with nothing in it twice.
#[derive(Default)]
pub struct SortedReads<'a> {
    pub keys: Vec<KeyRead<'a>>,
    pub ranges: BTreeMap<KeyspaceId, Vec<KeyRange>>,
}

impl<'a> SortedReads<'a> {
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.ranges.values().all(Vec::is_empty)
    }

    /// Whether a write of these keys changes anything that was read.
    pub fn meet(&self, written: &Item<'_>) -> bool {
        let keyspace = written.keyspace;
        match &written.keys {
            Keys::One(key) => {
                self.first_key_from(keyspace, key) == Some(key) || self.is_scanned(keyspace, key)
            }
            Keys::Range(range) => {
                let next_key = self.first_key_from(keyspace, &range.start);
                let next_range = self.first_range_ending_after(keyspace, &range.start);
                next_key.is_some_and(|key| range.end.is_after(key))
                    || next_range.is_some_and(|read| read.overlaps(range))
            }
        }
    }

    fn extend(&mut self, items: impl Iterator<Item = Item<'a>>) {
        for Item { keyspace, keys } in items {
            match keys {
                Keys::One(key) => self.keys.push(KeyRead { keyspace, key }),
                Keys::Range(range) => self.ranges.entry(keyspace).or_default().push(range),
            }
        }
    }

    fn sort(&mut self) {
        self.keys.sort_unstable();
        self.keys.dedup();
        for ranges in self.ranges.values_mut() {
            *ranges = KeyRange::union(std::mem::take(ranges));
        }
    }

    fn to_list(&self) -> Vec<u8> {
        let mut list = Vec::new();
        for read in &self.keys {
            if !self.is_scanned(read.keyspace, read.key) {
                key_list::push_key(&mut list, read.keyspace, read.key);
            }
        }
        for (&keyspace, ranges) in &self.ranges {
            for range in ranges {
                key_list::push_range(&mut list, keyspace, range);
            }
        }
        list
    }

    fn keyspaces(&self) -> BTreeSet<KeyspaceId> {
        let of_keys = self.keys.iter().map(|read| read.keyspace);
        of_keys.chain(self.ranges.keys().copied()).collect()
    }

    fn first_key_from(&self, keyspace: KeyspaceId, key: &[u8]) -> Option<&[u8]> {
        let at = self.keys.partition_point(|&read| read < KeyRead { keyspace, key });
        let read = self.keys.get(at)?;
        (read.keyspace == keyspace).then_some(read.key)
    }

    fn first_range_ending_after(&self, keyspace: KeyspaceId, key: &[u8]) -> Option<&KeyRange> {
        let ranges = self.ranges.get(&keyspace)?;
        ranges.get(ranges.partition_point(|range| !range.end.is_after(key)))
    }

    fn is_scanned(&self, keyspace: KeyspaceId, key: &[u8]) -> bool {
        self.first_range_ending_after(keyspace, key).is_some_and(|range| range.contains(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meets(reads: &ReadSet, keyspace: KeyspaceId, key: &[u8]) -> bool {
        reads.sorted().meet(&Item { keyspace, keys: Keys::One(key) })
    }

    #[test]
    fn a_key_that_is_read_again_and_again_counts_once() {
        let mut reads = ReadSet::default();
        for _ in 0..2 * MAX_READ_BYTES / 60_000 {
            reads.add_key(KeyspaceId(1), &[7; 60_000]);
        }

        assert!(reads.bytes() < 200_000);
        assert!(meets(&reads, KeyspaceId(1), &[7; 60_000]));
        assert!(!meets(&reads, KeyspaceId(1), b"another"));
    }

    #[test]
    fn beyond_the_limit_it_holds_the_whole_of_the_keyspaces_that_were_read() {
        let mut reads = ReadSet::default();
        reads.add_key(KeyspaceId(2), b"small");
        for number in 0..2 * MAX_READ_BYTES as u32 / 60_000 {
            reads.add_key(KeyspaceId(1), &number.to_be_bytes().repeat(15_000));
            assert!(reads.bytes() < MAX_READ_BYTES * 13 / 10);
        }

        assert!(meets(&reads, KeyspaceId(1), b"another"));
        assert!(meets(&reads, KeyspaceId(2), b"small"));
        assert!(!meets(&reads, KeyspaceId(3), b"another"));
    }
}
