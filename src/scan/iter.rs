//! The iterator that users see.

use std::fmt;
use std::iter::FusedIterator;

use bytes::{Buf, Bytes};

use super::cursor::{Direction, Scan};
use super::merge::Merge;
use super::origin::Origin;
use crate::base::entry::{EXPIRY_BYTES, Kind, Time};
use crate::base::error::Result;
use crate::base::key::{End, KeyRange, successor};

/// From this many dead entries in a row, a scan asks whether it can jump the rest.
const DEAD_TO_ASK: usize = 2;
/// A scan that has passed this many in a row tells where they were.
const DEAD_TO_TELL: usize = 10;

/// Keys and values in byte order, from either end, as they were when the iterator was made.
///
/// It owns what it needs and reads nothing until it is advanced. It ends after its first error.
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct Iter {
    scan: Scan,
    origin: Box<dyn Origin>,
    now: Time,
    /// Each end, once used, rests on the entry that it last yielded.
    front: Option<Merge>,
    back: Option<Merge>,
    is_watched: bool,
    ended: bool,
}

impl Iter {
    pub(crate) fn new(scan: Scan, now: Time, origin: impl Origin + 'static) -> Self {
        let (ended, is_watched) = (scan.range.is_empty(), origin.is_watching());
        Self { scan, origin: Box::new(origin), now, front: None, back: None, is_watched, ended }
    }

    /// Moves one end to its next live entry, and yields what `take` makes of that.
    #[inline]
    pub(super) fn step<T>(
        &mut self,
        direction: Direction,
        take: impl FnOnce(&Merge, &dyn Origin) -> Result<Option<T>>,
    ) -> Option<Result<T>> {
        if self.ended {
            return None;
        }
        let taken = self.find_live(direction).and_then(|is_found| {
            let near = if direction == Direction::Forward { &self.front } else { &self.back };
            let merge = near.as_ref().filter(|_| is_found);
            if self.is_watched {
                let entry = merge.and_then(Merge::entry);
                self.origin.note_read(direction, entry.map(|entry| (entry.key, entry.expiry())));
            }
            merge.map_or(Ok(None), |merge| take(merge, &*self.origin))
        });
        self.ended = !matches!(taken, Ok(Some(_)));
        taken.transpose()
    }

    #[inline(never)]
    fn next_entry(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        self.step(direction, |merge, origin| {
            let Some(((key, mut value), kind)) = merge.owned_entry().zip(merge.kind()) else {
                return Ok(None);
            };
            if kind.expires() {
                value.advance(EXPIRY_BYTES);
            }
            Ok(Some((key, if kind.is_pointer() { origin.read_value(&value)? } else { value })))
        })
    }

    /// Says whether there is a live entry that the other end has not been at.
    #[inline(always)]
    fn find_live(&mut self, direction: Direction) -> Result<bool> {
        let (near, far) = match direction {
            Direction::Forward => (&mut self.front, &self.back),
            Direction::Backward => (&mut self.back, &self.front),
        };
        let merge = match near {
            Some(merge) => {
                merge.advance()?;
                merge
            }
            None => {
                self.scan.direction = direction;
                near.insert(Merge::start(&self.scan, self.origin.sources(&self.scan)?)?)
            }
        };
        if merge.kind().is_some_and(|kind| kind != Kind::Value) {
            pass_dead(merge, &*self.origin, &self.scan.range, direction, self.now)?;
        }
        let Some(taken) = far.as_ref().and_then(Merge::entry) else {
            return Ok(merge.kind().is_some());
        };
        Ok(merge.entry().is_some_and(|entry| entry.key != taken.key))
    }
}

/// Moves on to a live entry, or to the end of `range`.
#[inline(never)]
fn pass_dead(
    merge: &mut Merge,
    origin: &dyn Origin,
    range: &KeyRange,
    direction: Direction,
    now: Time,
) -> Result<()> {
    let (mut dead, mut first_asked, mut has_expired) = (0, Bytes::new(), false);
    while let Some(entry) = merge.entry().filter(|entry| entry.live_value(|| now).is_none()) {
        (dead, has_expired) = (dead + 1, has_expired || entry.kind.expires());
        if dead == DEAD_TO_ASK {
            first_asked = Bytes::copy_from_slice(entry.key);
        }
        match (dead >= DEAD_TO_ASK).then(|| origin.jump(entry.key, direction)).flatten() {
            Some(far_side) => merge.skip_to(far_side.key())?,
            None => merge.advance()?,
        }
    }
    if dead > 0 {
        origin.note_dead(dead);
    }
    if dead >= DEAD_TO_TELL {
        let live = merge.entry().map(|entry| entry.key);
        let gap = match direction {
            Direction::Forward => KeyRange {
                start: first_asked,
                end: live.map_or(range.end.clone(), |key| End::Before(Bytes::copy_from_slice(key))),
            },
            Direction::Backward => KeyRange {
                start: live.map_or(range.start.clone(), successor),
                end: End::Before(successor(&first_asked)),
            },
        };
        origin.note_gap(&gap, has_expired);
    }
    Ok(())
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if let (Some(front), None, false) =
            (&mut self.front, &self.back, self.ended | self.is_watched)
            && let Some(entry) = front.next_value_of_same_source()
        {
            return Some(Ok(entry));
        }
        self.next_entry(Direction::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_entry(Direction::Backward)
    }
}

impl FusedIterator for Iter {}

impl fmt::Debug for Iter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("range", &self.scan.range).finish_non_exhaustive()
    }
}
