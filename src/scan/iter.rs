//! The iterator that users see.

use std::fmt;
use std::iter::FusedIterator;

use bytes::{Buf, Bytes};

use super::{Direction, Merge, Scan, Source};
use crate::entry::{EXPIRY_BYTES, Kind, Time};
use crate::error::Result;

type OpenSources = dyn Fn(&Scan) -> Vec<Source> + Send + Sync;

/// Keys and values in byte order, from either end, as they were when the iterator was made.
///
/// It owns what it needs and reads nothing until it is advanced. It ends after its first error.
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct Iter {
    scan: Scan,
    open_sources: Box<OpenSources>,
    now: Time,
    /// Each end, once used, rests on the entry that it last yielded.
    front: Option<Merge>,
    back: Option<Merge>,
    ended: bool,
}

impl Iter {
    pub(crate) fn new(
        scan: Scan,
        now: Time,
        open_sources: impl Fn(&Scan) -> Vec<Source> + Send + Sync + 'static,
    ) -> Self {
        let (ended, open_sources) = (scan.range.is_empty(), Box::new(open_sources));
        Self { scan, open_sources, now, front: None, back: None, ended }
    }

    #[inline(never)]
    fn step(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        if self.ended {
            return None;
        }
        match self.find_live(direction) {
            Ok(Some(merge)) => {
                let (key, mut value) = merge.owned_entry()?;
                if merge.kind() == Some(Kind::Expiring) {
                    value.advance(EXPIRY_BYTES);
                }
                Some(Ok((key, value)))
            }
            ending => {
                let error = ending.err();
                self.ended = true;
                error.map(Err)
            }
        }
    }

    /// Moves one end to its next live entry, unless the other end has been there.
    #[inline(always)]
    fn find_live(&mut self, direction: Direction) -> Result<Option<&Merge>> {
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
                let scan = Scan { direction, ..self.scan.clone() };
                near.insert(Merge::start(&scan, (self.open_sources)(&scan))?)
            }
        };
        if far.is_none() && merge.kind() == Some(Kind::Value) {
            return Ok(Some(merge));
        }
        let taken = far.as_ref().and_then(Merge::entry);
        while let Some(entry) = merge.entry()
            && taken.is_none_or(|taken| taken.key != entry.key)
        {
            if entry.live_value(|| self.now).is_some() {
                return Ok(Some(merge));
            }
            merge.advance()?;
        }
        Ok(None)
    }
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if let (Some(front), None, false) = (&mut self.front, &self.back, self.ended)
            && let Some(entry) = front.next_value_of_same_source()
        {
            return Some(Ok(entry));
        }
        self.step(Direction::Forward)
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
