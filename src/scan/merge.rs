//! Many cursors as one, in which the newest entry for each key wins.

use std::cmp::Ordering;

use super::{Cursor, Deletions, Direction, Scan};
use crate::entry::Entry;
use crate::error::Result;
use crate::key::head;

/// A memtable or a sorted run. Its deletions hide the entries of all older sources.
pub struct Source {
    pub cursor: Box<dyn Cursor>,
    pub deletions: Deletions,
}

/// A source that has not ended, and the head of its key, inverted if the scan runs backward.
#[derive(Clone, Copy)]
struct Place {
    head: u64,
    source: usize,
}

/// Yields tombstones too, but nothing that a range deletion hides.
pub struct Merge {
    scan: Scan,
    /// Newest first.
    sources: Vec<Source>,
    /// The sources that have range deletions.
    deleters: Vec<usize>,
    /// By key, then newest first. There are few sources, so this beats a heap.
    queue: Vec<Place>,
}

impl Merge {
    /// Starts at the scan's first entry. `sources` are newest first.
    pub fn start(scan: Scan, sources: Vec<Source>) -> Result<Self> {
        let count = sources.len();
        let deleters = (0..count).filter(|&at| !sources[at].deletions.is_empty()).collect();
        let mut merge = Self { scan, sources, deleters, queue: Vec::with_capacity(count) };
        for source in 0..count {
            merge.sources[source].cursor.seek(merge.scan.origin())?;
            merge.queue.insert(0, Place { head: 0, source });
            merge.requeue(0)?;
        }
        Ok(merge)
    }

    #[inline]
    pub fn entry(&self) -> Option<Entry<'_>> {
        self.sources[self.queue.first()?.source].cursor.entry()
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        while let [first, second, ..] = self.queue[..]
            && self.key_order(first, second).is_eq()
        {
            self.advance_at(1)?;
        }
        if self.queue.is_empty() { Ok(()) } else { self.advance_at(0) }
    }

    #[inline]
    fn advance_at(&mut self, at: usize) -> Result<()> {
        self.sources[self.queue[at].source].cursor.advance()?;
        self.requeue(at)
    }

    /// Moves `queue[at]`, whose cursor has moved, back to where it now belongs.
    #[inline]
    fn requeue(&mut self, mut at: usize) -> Result<()> {
        let source = self.queue[at].source;
        let Some(head) = self.next_visible_head(source)? else {
            self.queue.remove(at);
            return Ok(());
        };
        let place = Place { head, source };
        while let Some(&next) = self.queue.get(at + 1)
            && self.key_order(next, place).then(next.source.cmp(&source)).is_lt()
        {
            self.queue[at] = next;
            at += 1;
        }
        self.queue[at] = place;
        Ok(())
    }

    /// Jumps a source over ranges that newer sources delete. `None` if it has ended.
    #[inline]
    fn next_visible_head(&mut self, source: usize) -> Result<Option<u64>> {
        let (newer, rest) = self.sources.split_at_mut(source);
        let cursor = &mut rest[0].cursor;
        let forward = self.scan.direction == Direction::Forward;
        while let Some(Entry { key, .. }) = cursor.entry()
            && self.scan.reaches(key)
        {
            let mut deleters = self.deleters.iter().map_while(|&deleter| newer.get(deleter));
            let Some(deletion) = deleters.find_map(|newer| newer.deletions.covering(key)) else {
                return Ok(Some(if forward { head(key) } else { !head(key) }));
            };
            let range = &deletion.range;
            cursor.seek(if forward { range.end.key() } else { Some(&range.start) })?;
        }
        Ok(None)
    }

    #[inline]
    fn key_order(&self, a: Place, b: Place) -> Ordering {
        a.head.cmp(&b.head).then_with(|| {
            let key = |place: Place| self.sources[place.source].cursor.entry().map(|at| at.key);
            match self.scan.direction {
                Direction::Forward => key(a).cmp(&key(b)),
                Direction::Backward => key(b).cmp(&key(a)),
            }
        })
    }
}
