//! Many cursors as one, in which the newest entry for each key wins.

use std::cmp::Ordering;

use bytes::Bytes;

use super::{Cursor, Deletions, Direction, Glimpse, Scan};
use crate::entry::{Entry, Kind};
use crate::error::Result;

/// A memtable or a sorted run. Its deletions hide the entries of all older sources.
pub struct Source {
    pub cursor: Box<dyn Cursor>,
    pub deletions: Deletions,
}

/// A source that has not ended. The head of its key is inverted if the scan runs backward.
#[derive(Clone, Copy)]
struct Place {
    head: u64,
    source: usize,
    kind: Kind,
}

/// Yields tombstones too, but nothing that a range deletion hides.
pub struct Merge {
    direction: Direction,
    /// Newest first.
    sources: Vec<Source>,
    /// The sources that have range deletions.
    deleters: Vec<usize>,
    /// By key, then newest first. There are few sources, so this beats a heap.
    queue: Vec<Place>,
}

impl Merge {
    /// Starts at the scan's first entry. `sources` are newest first.
    pub fn start(scan: &Scan, sources: Vec<Source>) -> Result<Self> {
        let (count, direction) = (sources.len(), scan.direction);
        let deleters = (0..count).filter(|&at| !sources[at].deletions.is_empty()).collect();
        let mut merge = Self { direction, sources, deleters, queue: Vec::with_capacity(count) };
        for source in 0..count {
            let first = merge.sources[source].cursor.seek(scan.origin())?;
            merge.queue.insert(0, Place { head: 0, source, kind: Kind::Tombstone });
            merge.requeue(0, source, first)?;
        }
        Ok(merge)
    }

    /// The kind of the entry here, or `None` past the end.
    #[inline]
    pub fn kind(&self) -> Option<Kind> {
        self.queue.first().map(|place| place.kind)
    }

    #[inline]
    pub fn entry(&self) -> Option<Entry<'_>> {
        self.sources[self.queue.first()?.source].cursor.entry()
    }

    #[inline]
    pub fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.sources[self.queue.first()?.source].cursor.owned_entry()
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        loop {
            // Older entries for this key go first, while the key is still there to compare.
            let at = match self.queue[..] {
                [] => return Ok(()),
                [first, second, ..] if self.key_order(first, second).is_eq() => 1,
                _ => 0,
            };
            let source = self.queue[at].source;
            let next = self.sources[source].cursor.advance()?;
            self.requeue(at, source, next)?;
            if at == 0 {
                return Ok(());
            }
        }
    }

    /// A shortcut for a forward merge, in which one source usually has most of the keys: the next
    /// entry, if it is a plain value from the same source as this one. `kind` is stale after it.
    #[inline(always)]
    pub fn next_value_of_same_source(&mut self) -> Option<(Bytes, Bytes)> {
        let source = self.queue.first().filter(|first| !self.may_be_deleted(first.source))?.source;
        let limit = self.queue.get(1).map_or(u64::MAX, |second| second.head);
        self.sources[source].cursor.next_value_below(limit)
    }

    #[inline]
    fn may_be_deleted(&self, source: usize) -> bool {
        self.deleters.first().is_some_and(|&deleter| deleter < source)
    }

    /// Moves `queue[at]`, whose cursor has come to `next`, back to where it now belongs.
    #[inline(always)]
    fn requeue(&mut self, mut at: usize, source: usize, mut next: Option<Glimpse>) -> Result<()> {
        if self.may_be_deleted(source) {
            next = self.skip_deleted(source, next)?;
        }
        let Some(Glimpse { head, kind }) = next else {
            self.queue.remove(at);
            return Ok(());
        };
        let head = if self.direction == Direction::Forward { head } else { !head };
        let place = Place { head, source, kind };
        while let Some(&next) = self.queue.get(at + 1)
            && self.key_order(next, place).then(next.source.cmp(&source)).is_lt()
        {
            self.queue[at] = next;
            at += 1;
        }
        self.queue[at] = place;
        Ok(())
    }

    /// Jumps a source over the ranges that newer sources delete.
    #[inline(never)]
    fn skip_deleted(
        &mut self,
        source: usize,
        mut next: Option<Glimpse>,
    ) -> Result<Option<Glimpse>> {
        let (newer, rest) = self.sources.split_at_mut(source);
        let cursor = &mut rest[0].cursor;
        while let Some(Entry { key, .. }) = next.and_then(|_| cursor.entry()) {
            let mut deleters = self.deleters.iter().map_while(|&deleter| newer.get(deleter));
            let Some(deletion) = deleters.find_map(|newer| newer.deletions.covering(key)) else {
                break;
            };
            next = cursor.seek(match self.direction {
                Direction::Forward => deletion.range.end.key(),
                Direction::Backward => Some(&deletion.range.start),
            })?;
        }
        Ok(next)
    }

    #[inline]
    fn key_order(&self, a: Place, b: Place) -> Ordering {
        a.head.cmp(&b.head).then_with(|| self.whole_key_order(a.source, b.source))
    }

    #[inline(never)]
    fn whole_key_order(&self, a: usize, b: usize) -> Ordering {
        let [a, b] =
            [a, b].map(|source| self.sources[source].cursor.entry().map(|entry| entry.key));
        if self.direction == Direction::Forward { a.cmp(&b) } else { b.cmp(&a) }
    }
}
