//! How much of its range a transaction's iterator has read.

use parking_lot::Mutex;

use super::cursor::Direction;
use super::merge::Merge;
use crate::base::entry::Time;
use crate::base::key::{End, KeyRange, successor};

/// Shared by the iterator, which moves it, and the transaction, which asks at its commit.
pub struct ScanProgress {
    range: KeyRange,
    /// Whether the scan's first source is the transaction's own writes. Those get their time to
    /// live at the commit, and so cannot expire before it.
    has_own_source: bool,
    reached: Mutex<Reached>,
}

#[derive(Default)]
struct Reached {
    /// The last key that was yielded from each end.
    front: Option<Vec<u8>>,
    back: Option<Vec<u8>>,
    has_ended: bool,
    first_expiry: Option<Time>,
}

impl ScanProgress {
    pub fn new(range: KeyRange, has_own_source: bool) -> Self {
        Self { range, has_own_source, reached: Mutex::default() }
    }

    /// Notes that the iterator yields the entry which `merge` is at.
    pub(super) fn note_entry(&self, merge: &Merge, direction: Direction) {
        let Some(entry) = merge.entry() else { return };
        let mut reached = self.reached.lock();

        let last_key = match direction {
            Direction::Forward => &mut reached.front,
            Direction::Backward => &mut reached.back,
        };
        entry.key.clone_into(last_key.get_or_insert_default());

        let is_own = self.has_own_source && merge.source() == Some(0);
        if !is_own && let Some(expiry) = entry.expiry() {
            let first_expiry = reached.first_expiry.get_or_insert(expiry);
            *first_expiry = expiry.min(*first_expiry);
        }
    }

    pub(super) fn note_end(&self) {
        self.reached.lock().has_ended = true;
    }

    /// When the first of the stored values that it has yielded expires.
    pub fn first_expiry(&self) -> Option<Time> {
        self.reached.lock().first_expiry
    }

    /// The parts of the range that have been read.
    pub fn ranges_read(&self) -> Vec<KeyRange> {
        let reached = self.reached.lock();
        if reached.has_ended {
            return vec![self.range.clone()];
        }

        let mut ranges = Vec::new();
        if let Some(key) = &reached.front {
            let end = End::Before(successor(key));
            ranges.push(KeyRange { start: self.range.start.clone(), end });
        }
        if let Some(key) = &reached.back {
            ranges.push(KeyRange { start: key.clone().into(), end: self.range.end.clone() });
        }
        ranges
    }
}
