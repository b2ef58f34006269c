//! Many cursors as one, in which the newest entry for each key wins.

use std::cmp::Ordering;

use bytes::Bytes;

use super::cursor::{Cursor, Direction, Peek, Purpose, Scan};
use super::deletions::Deletions;
use crate::base::entry::{Entry, Kind};
use crate::base::error::Result;
use crate::base::key::KeyRange;

/// A memtable or a sorted run. Its deletions hide the entries of all older sources.
pub struct Source {
    pub cursor: Box<dyn Cursor>,
    pub deletions: Deletions,
}

/// The entry that one source has come to.
#[derive(Clone, Copy)]
struct Candidate {
    /// The head of its key, inverted if the scan runs backward.
    head: u64,
    source: usize,
    kind: Kind,
    /// A newer source deletes the key by range.
    is_hidden: bool,
}

/// Yields tombstones too. Background work gets none of the entries under a range deletion. A
/// user's scan gets each source's first as a tombstone, so that it can count what it has to pass.
pub struct Merge {
    direction: Direction,
    purpose: Purpose,
    /// Newest first.
    sources: Vec<Source>,
    /// The sources that have range deletions.
    deleters: Vec<usize>,
    /// One for each source that has not ended: by key, then newest first. There are few sources,
    /// so this beats a heap.
    queue: Vec<Candidate>,
}

impl Merge {
    /// Starts at the scan's first entry. `sources` are newest first.
    pub fn start(scan: &Scan, sources: Vec<Source>) -> Result<Self> {
        let count = sources.len();
        let mut merge = Self {
            direction: scan.direction,
            purpose: scan.purpose,
            deleters: (0..count).filter(|&at| !sources[at].deletions.is_empty()).collect(),
            sources,
            queue: Vec::with_capacity(count),
        };

        for source in 0..count {
            let first = merge.sources[source].cursor.seek(scan.origin())?;
            let placeholder =
                Candidate { head: 0, source, kind: Kind::Tombstone, is_hidden: false };
            merge.queue.insert(0, placeholder);
            merge.requeue(0, source, first)?;
        }
        Ok(merge)
    }

    /// The kind of the entry here, or `None` past the end.
    #[inline]
    pub fn kind(&self) -> Option<Kind> {
        Some(self.queue.first()?.kind)
    }

    /// Which of the sources the entry here is from.
    pub fn source(&self) -> Option<usize> {
        Some(self.queue.first()?.source)
    }

    #[inline]
    pub fn entry(&self) -> Option<Entry<'_>> {
        let first = self.queue.first()?;
        let entry = self.sources[first.source].cursor.entry()?;
        Some(if first.is_hidden { Entry::tombstone(entry.key) } else { entry })
    }

    #[inline]
    pub fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.sources[self.queue.first()?.source].cursor.owned_entry()
    }

    /// Moves on to the next key.
    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        loop {
            // Older entries for this key go first, while the key is still there to compare.
            let at = match self.queue[..] {
                [] => return Ok(()),
                [first, second, ..] if self.key_order(first, second).is_eq() => 1,
                _ => 0,
            };

            let Candidate { source, is_hidden, .. } = self.queue[at];
            let next = if is_hidden {
                self.jump_deletion(source)?
            } else {
                self.sources[source].cursor.advance()?
            };
            self.requeue(at, source, next)?;

            if at == 0 {
                return Ok(());
            }
        }
    }

    /// Moves on, as [`Cursor::seek`] would, the sources that have not come so far.
    pub fn skip_to(&mut self, key: Option<&[u8]>) -> Result<()> {
        while let Some(&Candidate { source, .. }) = self.queue.first() {
            let cursor = &mut self.sources[source].cursor;
            let is_below = key.is_none_or(|key| cursor.entry().is_some_and(|here| here.key < key));
            let has_arrived = match self.direction {
                Direction::Forward => !is_below,
                Direction::Backward => is_below,
            };
            if has_arrived {
                break;
            }

            let next = cursor.seek(key)?;
            self.requeue(0, source, next)?;
        }
        Ok(())
    }

    /// A shortcut for a forward merge, in which one source usually has most of the keys: the next
    /// entry, if it is a plain value from the same source as this one. `kind` is stale after it.
    #[inline(always)]
    pub fn next_value_of_same_source(&mut self) -> Option<(Bytes, Bytes)> {
        let source = self.queue.first()?.source;
        if self.may_be_deleted(source) {
            return None;
        }

        let limit = self.queue.get(1).map_or(u64::MAX, |second| second.head);
        self.sources[source].cursor.next_value_below(limit)
    }

    /// Moves `queue[at]`, whose cursor has come to `next`, back to where it now belongs.
    #[inline(always)]
    fn requeue(&mut self, mut at: usize, source: usize, mut next: Option<Peek>) -> Result<()> {
        let mut is_hidden = false;
        while self.may_be_deleted(source) && next.is_some() && self.deletion_over(source).is_some()
        {
            if self.purpose == Purpose::User {
                is_hidden = true;
                break;
            }
            next = self.jump_deletion(source)?;
        }

        let Some(peek) = next else {
            self.queue.remove(at);
            return Ok(());
        };
        let moved = Candidate {
            head: if self.direction == Direction::Forward { peek.head } else { !peek.head },
            source,
            kind: if is_hidden { Kind::Tombstone } else { peek.kind },
            is_hidden,
        };

        while let Some(&other) = self.queue.get(at + 1)
            && self.key_order(other, moved).then(other.source.cmp(&source)).is_lt()
        {
            self.queue[at] = other;
            at += 1;
        }
        self.queue[at] = moved;
        Ok(())
    }

    /// Whether a newer source has range deletions.
    #[inline]
    fn may_be_deleted(&self, source: usize) -> bool {
        self.deleters.first().is_some_and(|&deleter| deleter < source)
    }

    /// The range deletion of a newer source that covers the key which `source` is at.
    #[inline(never)]
    fn deletion_over(&self, source: usize) -> Option<&KeyRange> {
        let key = self.sources[source].cursor.entry()?.key;
        let mut newer = self.deleters.iter().take_while(|&&deleter| deleter < source);
        let deletion = newer.find_map(|&deleter| self.sources[deleter].deletions.covering(key))?;
        Some(&deletion.range)
    }

    /// Moves a source whose key is hidden to the far side of the deletion.
    #[inline(never)]
    fn jump_deletion(&mut self, source: usize) -> Result<Option<Peek>> {
        let Some(range) = self.deletion_over(source).cloned() else { return Ok(None) };
        let far_side = match self.direction {
            Direction::Forward => range.end.key(),
            Direction::Backward => Some(&range.start[..]),
        };
        self.sources[source].cursor.seek(far_side)
    }

    /// The order of two candidates' keys, in the direction of the scan.
    #[inline]
    fn key_order(&self, a: Candidate, b: Candidate) -> Ordering {
        a.head.cmp(&b.head).then_with(|| self.whole_key_order(a.source, b.source))
    }

    #[inline(never)]
    fn whole_key_order(&self, a: usize, b: usize) -> Ordering {
        let key_of = |source: usize| self.sources[source].cursor.entry().map(|entry| entry.key);
        match self.direction {
            Direction::Forward => key_of(a).cmp(&key_of(b)),
            Direction::Backward => key_of(b).cmp(&key_of(a)),
        }
    }
}
