//! The iterator that users see.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use bytes::{Buf, Bytes};

use super::cursor::{Direction, Scan};
use super::dead_entries::pass_dead_entries;
use super::merge::Merge;
use super::origin::Origin;
use super::progress::ScanProgress;
use crate::base::entry::{EXPIRY_BYTES, Kind, Time};
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;

/// Keys and values in byte order, from either end, as they were when the iterator was made.
///
/// It owns what it needs, and lets go of that when it ends. It reads nothing until it is advanced.
///
/// An error is its last item. [`Iterator::count`] takes that for one more entry, so count with
/// `try_fold`, or in a loop that checks each item.
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct Iter {
    scan: Scan,
    now: Time,
    /// `None` once the iterator has ended.
    origin: Option<Box<dyn Origin>>,
    /// Each end, once used, rests on the entry that it last yielded.
    front: Option<Merge>,
    back: Option<Merge>,
    progress: Option<Arc<ScanProgress>>,
}

impl Iter {
    pub(crate) fn new(scan: Scan, now: Time, origin: impl Origin + 'static) -> Self {
        let mut iter = Self::empty(scan);
        if !iter.scan.range.is_empty() {
            iter.now = now;
            iter.origin = Some(Box::new(origin));
        }
        iter
    }

    pub(crate) fn empty(scan: Scan) -> Self {
        Self { scan, now: 0, origin: None, front: None, back: None, progress: None }
    }

    /// An iterator whose only item is `error`.
    pub(crate) fn failed(range: KeyRange, error: Error) -> Self {
        Self::new(Scan::range(range), 0, error)
    }

    /// Has the iterator note in `progress` how far it has read.
    pub(crate) fn noting(mut self, progress: Arc<ScanProgress>) -> Self {
        self.progress = Some(progress);
        self
    }

    /// Moves one end to its next live entry, and yields what is wanted of that.
    #[inline(always)]
    pub(super) fn step<T: Item>(&mut self, direction: Direction) -> Option<Result<T>> {
        match self.try_step(direction) {
            Ok(Some(item)) => Some(Ok(item)),
            Ok(None) => {
                self.end();
                None
            }
            Err(error) => {
                self.end();
                Some(Err(error))
            }
        }
    }

    #[inline(always)]
    fn try_step<T: Item>(&mut self, direction: Direction) -> Result<Option<T>> {
        let Some(origin) = self.origin.as_deref() else { return Ok(None) };
        let (this_end, other_end) = match direction {
            Direction::Forward => (&mut self.front, &self.back),
            Direction::Backward => (&mut self.back, &self.front),
        };

        let merge = match this_end {
            Some(merge) => {
                merge.advance()?;
                merge
            }
            None => {
                self.scan.direction = direction;
                this_end.insert(Merge::start(&self.scan, origin.sources(&self.scan)?)?)
            }
        };
        if merge.kind().is_some_and(|kind| kind != Kind::Value) {
            self.scan.direction = direction;
            pass_dead_entries(merge, origin, &self.scan, self.now)?;
        }

        if merge.kind().is_none() || have_met(merge, other_end.as_ref()) {
            if let Some(progress) = &self.progress {
                progress.note_end();
            }
            return Ok(None);
        }
        if let Some(progress) = &self.progress {
            progress.note_entry(merge, direction);
        }
        T::take(merge, origin)
    }

    /// Lets go of the memtables and files.
    #[cold]
    fn end(&mut self) {
        self.front = None;
        self.back = None;
        self.origin = None;
        self.progress = None;
    }

    #[inline(never)]
    fn step_forward(&mut self) -> Option<Result<(Bytes, Bytes)>> {
        self.step(Direction::Forward)
    }
}

/// Whether one end has come to the entry that the other end yielded last.
#[inline(always)]
fn have_met(this_end: &Merge, other_end: Option<&Merge>) -> bool {
    let Some(yielded) = other_end.and_then(Merge::entry) else { return false };
    this_end.entry().is_some_and(|entry| entry.key == yielded.key)
}

/// What an iterator yields of an entry.
pub(super) trait Item: Sized {
    fn take(merge: &Merge, origin: &dyn Origin) -> Result<Option<Self>>;
}

/// The key and the value.
impl Item for (Bytes, Bytes) {
    #[inline(always)]
    fn take(merge: &Merge, origin: &dyn Origin) -> Result<Option<Self>> {
        let Some(kind) = merge.kind() else { return Ok(None) };
        let Some((key, mut value)) = merge.owned_entry() else { return Ok(None) };

        if kind.expires() {
            value.advance(EXPIRY_BYTES);
        }
        if kind.is_pointer() {
            value = origin.read_value(&value)?;
        }
        Ok(Some((key, value)))
    }
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        // Most entries of a long scan follow the last one in the same block.
        if let Some(front) = &mut self.front
            && self.back.is_none()
            && self.progress.is_none()
            && let Some(entry) = front.next_value_of_same_source()
        {
            return Some(Ok(entry));
        }
        self.step_forward()
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Direction::Backward)
    }
}

impl FusedIterator for Iter {}

impl fmt::Debug for Iter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("range", &self.scan.range).finish_non_exhaustive()
    }
}
