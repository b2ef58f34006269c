//! Ranges in which scans have found only dead entries, so that the next scan can jump them.
//!
//! Invariant: a gap holds no live key, in any memtable or table, at any sequence number from its
//! own up to the memtable's last. The writer keeps that true by splitting a gap at each key that
//! it puts there, before it commits. A bulk load is no write to the memtable, so a gap is of use
//! only to readers that have seen the same loads.
//!
//! ```text
//! deleted:  a b c d e f g h            put(e)
//! gaps:     [-------------)     →      [-------) e [-----)
//! ```

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use bytes::Bytes;

use crate::base::entry::Time;
use crate::base::key::{End, KeyRange, successor};
use crate::scan::Direction;

/// Neighbouring gaps are joined once they are so many writes old. A joined gap is as young as
/// its younger part, and readers that are a moment behind must still find the older one.
const JOINING_AGE: u64 = 256;
const GAP_OVERHEAD_BYTES: usize = 160;

/// What a reader sees: the writes up to a sequence number, so many bulk loads, and a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Horizon {
    pub sequence: u64,
    pub loads: u64,
    pub time: Time,
}

impl Horizon {
    fn includes(self, earlier: Self) -> bool {
        earlier.sequence <= self.sequence
            && earlier.loads == self.loads
            && earlier.time <= self.time
    }
}

/// One keyspace's gaps, by their starts. They do not overlap.
#[derive(Clone, Default)]
pub struct Gaps {
    by_start: BTreeMap<Bytes, (End, Horizon)>,
    bytes: usize,
}

impl Gaps {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn contain(&self, key: &[u8]) -> bool {
        self.at(key).is_some()
    }

    /// How far from `key` a reader can jump: to the first key after a gap, or, going backward,
    /// to the gap's first key.
    pub fn jump(&self, key: &[u8], direction: Direction, reader: Horizon) -> Option<End> {
        let (mut start, (end, _)) = self.at(key).filter(|(_, gap)| reader.includes(gap.1))?;
        let mut end = end;
        if direction == Direction::Forward {
            for (next, gap) in self.by_start.range::<[u8], _>((Excluded(key), Unbounded)) {
                if end.key() != Some(next) || !reader.includes(gap.1) {
                    break;
                }
                end = &gap.0;
            }
            return Some(end.clone());
        }
        for (next, gap) in self.by_start.range::<Bytes, _>(..start).rev() {
            if gap.0.key() != Some(start) || !reader.includes(gap.1) {
                break;
            }
            start = next;
        }
        Some(End::Before(start.clone()))
    }

    /// The parts of `range` that `reader` cannot jump.
    pub fn unknown_parts(&self, range: &KeyRange, reader: Horizon) -> Vec<KeyRange> {
        let known = self.overlapping(range).filter(|(_, since)| reader.includes(*since));
        range.without(known.map(|(gap, _)| gap))
    }

    /// Adds a gap, in place of whatever was known of its keys.
    pub fn add(&mut self, range: KeyRange, since: Horizon) {
        self.clear(&range);
        self.insert(range, since);
    }

    /// Notes that `key` may be live.
    pub fn split_at(&mut self, key: &[u8]) {
        self.clear(&KeyRange {
            start: Bytes::copy_from_slice(key),
            end: End::Before(successor(key)),
        });
    }

    /// Joins the gaps within `range` that touch, and are old by the sequence number `now`.
    pub fn join(&mut self, range: &KeyRange, now: u64) {
        let is_old = |(_, since): &(KeyRange, Horizon)| since.sequence + JOINING_AGE <= now;
        let old: Vec<_> = self.overlapping(range).filter(is_old).collect();
        let chains =
            old.chunk_by(|a, b| a.0.end.key() == Some(&b.0.start) && a.1.loads == b.1.loads);
        for chain in chains {
            let [first, .., last] = chain else { continue };
            let since = chain.iter().fold(first.1, |since, (_, other)| Horizon {
                sequence: since.sequence.max(other.sequence),
                time: since.time.max(other.time),
                ..since
            });
            self.add(KeyRange { start: first.0.start.clone(), end: last.0.end.clone() }, since);
        }
    }

    #[inline]
    fn at(&self, key: &[u8]) -> Option<(&Bytes, &(End, Horizon))> {
        let mut before = self.by_start.range::<[u8], _>((Unbounded, Included(key)));
        before.next_back().filter(|(_, (end, _))| end.is_after(key))
    }

    fn overlapping(&self, range: &KeyRange) -> impl Iterator<Item = (KeyRange, Horizon)> {
        let first = self.at(&range.start).map_or(&range.start, |(start, _)| start);
        let gaps = self.by_start.range::<Bytes, _>(first..);
        gaps.take_while(|(start, _)| range.end.is_after(start)).map(|(start, (end, since))| {
            (KeyRange { start: start.clone(), end: end.clone() }, *since)
        })
    }

    fn clear(&mut self, range: &KeyRange) {
        for (gap, since) in self.overlapping(range).collect::<Vec<_>>() {
            self.by_start.remove(&gap.start);
            self.bytes -= cost(&gap);
            gap.without([range.clone()]).into_iter().for_each(|rest| self.insert(rest, since));
        }
    }

    fn insert(&mut self, range: KeyRange, since: Horizon) {
        self.bytes += cost(&range);
        self.by_start.insert(range.start, (range.end, since));
    }
}

fn cost(gap: &KeyRange) -> usize {
    GAP_OVERHEAD_BYTES + gap.start.len() + gap.end.key().map_or(0, <[u8]>::len)
}
