//! The iterator that users see.

use std::fmt;
use std::iter::FusedIterator;

use bytes::{Bytes, BytesMut};

use super::{Direction, Merge, Scan, Source};
use crate::entry::Time;
use crate::error::Result;

/// Small entries share allocations of this size, so one that is kept pins no more than this.
const CHUNK_BYTES: usize = 4096;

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
    chunk: BytesMut,
}

impl Iter {
    pub(crate) fn new(
        scan: Scan,
        now: Time,
        open_sources: impl Fn(&Scan) -> Vec<Source> + Send + Sync + 'static,
    ) -> Self {
        let (ended, open_sources) = (scan.range.is_empty(), Box::new(open_sources));
        Self { scan, open_sources, now, front: None, back: None, ended, chunk: BytesMut::new() }
    }

    #[inline]
    fn step(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        if self.ended {
            return None;
        }
        let item = self.try_step(direction).transpose();
        self.ended = !matches!(item, Some(Ok(_)));
        item
    }

    #[inline]
    fn try_step(&mut self, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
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
                let sources = (self.open_sources)(&scan);
                near.insert(Merge::start(scan, sources)?)
            }
        };
        let taken = far.as_ref().and_then(Merge::entry);
        while let Some(entry) = merge.entry()
            && taken.is_none_or(|taken| taken.key != entry.key)
        {
            if let Some(value) = entry.live_value(|| self.now) {
                return Ok(Some(copy_out(&mut self.chunk, entry.key, value)));
            }
            merge.advance()?;
        }
        Ok(None)
    }
}

#[inline]
fn copy_out(chunk: &mut BytesMut, key: &[u8], value: &[u8]) -> (Bytes, Bytes) {
    let bytes = key.len() + value.len();
    if bytes > CHUNK_BYTES / 2 {
        // Apart, so that keeping the key does not keep a large value.
        return (Bytes::copy_from_slice(key), Bytes::copy_from_slice(value));
    }
    if chunk.capacity() < bytes {
        chunk.reserve(CHUNK_BYTES);
    }
    let mut take = |bytes| {
        chunk.extend_from_slice(bytes);
        chunk.split().freeze()
    };
    (take(key), take(value))
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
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
