//! Tombstone spans: ranges that are known to hold only dead entries, so that a scan can jump them.
//!
//! A queue leaves a trail of tombstones that every scan would pass. The first scan to do so
//! records the range, and a later put splits it:
//!
//! ```text
//! deleted:  a b c d e f g h            put(e)
//! spans:    [-------------)     →      [-------) e [-----)
//! ```
//!
//! A set of spans is a value, and cheap to clone. So a snapshot keeps the set of its own moment,
//! however the store's is joined and split later.

use std::ops::Bound::{Included, Unbounded};

use bytes::Bytes;
use rpds::RedBlackTreeMapSync;

use super::cursor::Direction;
use crate::base::entry::Time;
use crate::base::key::{End, KeyRange, successor};
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;

const SPAN_OVERHEAD_BYTES: usize = 256;

/// A state of the store: the last commit that shows, and the time by which entries expire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadTimestamp {
    pub sequence: Sequence,
    pub time: Time,
}

impl ReadTimestamp {
    /// Whether all that was deleted or had expired at `earlier` is so here too.
    fn includes(self, earlier: Self) -> bool {
        earlier.sequence <= self.sequence && earlier.time <= self.time
    }

    /// The earliest timestamp that includes both.
    fn join(self, other: Self) -> Self {
        Self { sequence: self.sequence.max(other.sequence), time: self.time.max(other.time) }
    }
}

/// The way across a span.
#[derive(Debug, PartialEq, Eq)]
pub struct Jump {
    /// Where to seek: the first key after the span or, going backward, its own first key.
    pub to: End,
    /// When the last of its entries expired.
    pub expired_at: Time,
}

#[derive(Clone)]
struct Span {
    range: KeyRange,
    /// A reader of an earlier state may see live keys in it.
    since: ReadTimestamp,
}

impl Span {
    fn bytes(&self) -> usize {
        let end = self.range.end.key().unwrap_or_default();
        SPAN_OVERHEAD_BYTES + self.range.start.len() + end.len()
    }
}

/// Within a keyspace, spans neither overlap nor touch.
#[derive(Clone, Default)]
pub struct TombstoneSpans {
    /// Each keyspace's spans, by their first keys.
    by_keyspace: RedBlackTreeMapSync<KeyspaceId, RedBlackTreeMapSync<Bytes, Span>>,
    bytes: usize,
    newest: Sequence,
}

impl TombstoneSpans {
    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// No span depends on a later commit than this.
    pub fn newest(&self) -> Sequence {
        self.newest
    }

    pub fn contain(&self, keyspace: KeyspaceId, key: &[u8]) -> bool {
        self.span_at(keyspace, key).is_some()
    }

    /// How `reader` can get past `key`, if it lies in a span that holds for that reader.
    pub fn jump(
        &self,
        keyspace: KeyspaceId,
        key: &[u8],
        direction: Direction,
        reader: ReadTimestamp,
    ) -> Option<Jump> {
        let span = self.span_at(keyspace, key)?;
        if !reader.includes(span.since) {
            return None;
        }

        let to = match direction {
            Direction::Forward => span.range.end.clone(),
            Direction::Backward => End::Before(span.range.start.clone()),
        };
        Some(Jump { to, expired_at: span.since.time })
    }

    /// The parts of `range` that lie in no span.
    pub fn unknown_parts(&self, keyspace: KeyspaceId, range: &KeyRange) -> Vec<KeyRange> {
        let known = self.touching(keyspace, range);
        range.without(known.into_iter().map(|span| span.range))
    }

    /// Adds a span, and joins it with those that it touches.
    pub fn add(&mut self, keyspace: KeyspaceId, range: KeyRange, since: ReadTimestamp) {
        let mut joined = Span { range: range.clone(), since };

        for neighbour in self.touching(keyspace, &range) {
            self.remove(keyspace, &neighbour);
            // What the new span says of all of a neighbour's keys replaces what that one said.
            if !range.covers(&neighbour.range) {
                joined.since = joined.since.join(neighbour.since);
                joined.range.start = joined.range.start.min(neighbour.range.start);
                joined.range.end = joined.range.end.max(neighbour.range.end);
            }
        }
        self.insert(keyspace, joined);
    }

    /// Notes that `key` may be live.
    pub fn split_at(&mut self, keyspace: KeyspaceId, key: &[u8]) {
        let start = Bytes::copy_from_slice(key);
        self.forget(keyspace, &KeyRange { start, end: End::Before(successor(key)) });
    }

    /// Notes that any key of `range` may be live.
    pub fn forget(&mut self, keyspace: KeyspaceId, range: &KeyRange) {
        for span in self.touching(keyspace, range) {
            self.remove(keyspace, &span);
            for rest in span.range.without([range.clone()]) {
                self.insert(keyspace, Span { range: rest, since: span.since });
            }
        }
    }

    fn span_at(&self, keyspace: KeyspaceId, key: &[u8]) -> Option<&Span> {
        let span = self.last_starting_by(keyspace, key)?;
        span.range.end.is_after(key).then_some(span)
    }

    fn last_starting_by(&self, keyspace: KeyspaceId, key: &[u8]) -> Option<&Span> {
        let spans = self.by_keyspace.get(&keyspace)?;
        let (_, span) = spans.range::<[u8], _>((Unbounded, Included(key))).next_back()?;
        Some(span)
    }

    /// The spans that overlap `range` or adjoin it, in order.
    fn touching(&self, keyspace: KeyspaceId, range: &KeyRange) -> Vec<Span> {
        let Some(spans) = self.by_keyspace.get(&keyspace) else { return Vec::new() };
        let reaches = |end: &End, key: &[u8]| end.key().is_none_or(|end| key <= end);

        let first_start = match self.last_starting_by(keyspace, &range.start) {
            Some(span) if reaches(&span.range.end, &range.start) => &span.range.start,
            _ => &range.start,
        };
        spans
            .range::<[u8], _>((Included(&first_start[..]), Unbounded))
            .take_while(|(start, _)| reaches(&range.end, start))
            .map(|(_, span)| span.clone())
            .collect()
    }

    fn insert(&mut self, keyspace: KeyspaceId, span: Span) {
        self.bytes += span.bytes();
        self.newest = self.newest.max(span.since.sequence);

        let mut spans = self.by_keyspace.get(&keyspace).cloned().unwrap_or_default();
        spans.insert_mut(span.range.start.clone(), span);
        self.by_keyspace.insert_mut(keyspace, spans);
    }

    fn remove(&mut self, keyspace: KeyspaceId, span: &Span) {
        let Some(spans) = self.by_keyspace.get_mut(&keyspace) else { return };
        spans.remove_mut(&span.range.start);
        self.bytes -= span.bytes();

        if spans.is_empty() {
            self.by_keyspace.remove_mut(&keyspace);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    const KEYSPACE: KeyspaceId = KeyspaceId(3);

    fn at(sequence: u64, time: Time) -> ReadTimestamp {
        ReadTimestamp { sequence: Sequence(sequence), time }
    }

    fn range(start: u8, end: u8) -> KeyRange {
        KeyRange::from_bounds(&([start]..[end]))
    }

    fn forward(spans: &TombstoneSpans, key: u8, reader: ReadTimestamp) -> Option<u8> {
        let jump = spans.jump(KEYSPACE, &[key], Direction::Forward, reader)?;
        Some(jump.to.key().unwrap()[0])
    }

    #[test]
    fn a_span_serves_only_readers_of_its_own_state_or_a_later_one() {
        let mut spans = TombstoneSpans::default();
        spans.add(KEYSPACE, range(10, 20), at(5, 100));

        assert_eq!(forward(&spans, 10, at(5, 100)), Some(20));
        assert_eq!(forward(&spans, 19, at(6, 101)), Some(20));
        assert_eq!(forward(&spans, 20, at(5, 100)), None);
        assert_eq!(forward(&spans, 9, at(5, 100)), None);
        assert_eq!(forward(&spans, 10, at(4, 100)), None);
        assert_eq!(forward(&spans, 10, at(5, 99)), None);
        assert!(!spans.contain(KEYSPACE.next(), &[10]));

        let back = spans.jump(KEYSPACE, &[15], Direction::Backward, at(5, 100));
        assert_eq!(back, Some(Jump { to: End::Before(vec![10].into()), expired_at: 100 }));
    }

    #[test]
    fn a_joined_span_is_as_young_as_its_youngest_part_and_a_clone_keeps_the_parts() {
        let mut spans = TombstoneSpans::default();
        spans.add(KEYSPACE, range(10, 20), at(5, 100));
        spans.add(KEYSPACE, range(30, 40), at(7, 0));
        let earlier = spans.clone();
        spans.add(KEYSPACE, range(20, 30), at(6, 0));

        assert_eq!(forward(&spans, 10, at(7, 100)), Some(40));
        assert_eq!(forward(&spans, 25, at(6, 100)), None);
        assert_eq!(forward(&spans, 25, at(7, 99)), None);
        assert_eq!(spans.newest(), Sequence(7));
        assert_eq!(forward(&earlier, 10, at(5, 100)), Some(20));
    }

    #[test]
    fn an_older_reader_replaces_a_span_that_it_could_not_use() {
        let mut spans = TombstoneSpans::default();
        spans.add(KEYSPACE, range(10, 20), at(9, 0));
        spans.add(KEYSPACE, range(10, 25), at(5, 0));

        assert_eq!(forward(&spans, 10, at(5, 0)), Some(25));
    }

    #[test]
    fn spans_hold_just_the_keys_that_were_added_and_not_forgotten() {
        let mut rng = StdRng::seed_from_u64(0);
        let mut spans = TombstoneSpans::default();
        let mut is_dead = [false; 100];

        for _ in 0..2000 {
            let start = rng.random_range(0..90);
            let end = start + rng.random_range(1..10);
            let is_added = rng.random();
            if is_added {
                spans.add(KEYSPACE, range(start, end), at(0, 0));
            } else {
                spans.forget(KEYSPACE, &range(start, end));
            }
            is_dead[start.into()..end.into()].fill(is_added);

            let unknown = spans.unknown_parts(KEYSPACE, &range(0, 100));
            for key in 0..100u8 {
                let next_live = (key..).find(|&later| !is_dead[usize::from(later)]);
                let expected = next_live.filter(|&live| live > key);
                assert_eq!(forward(&spans, key, at(0, 0)), expected);
                assert_eq!(unknown.iter().any(|part| part.contains(&[key])), expected.is_none());
            }
        }

        spans.forget(KEYSPACE, &KeyRange::ALL);
        assert!(spans.is_empty());
    }

    #[test]
    fn a_put_takes_only_its_own_key_out_of_a_span() {
        let mut spans = TombstoneSpans::default();
        spans.add(KEYSPACE, range(10, 20), at(0, 0));
        spans.split_at(KEYSPACE, &[15]);

        assert_eq!(forward(&spans, 10, at(0, 0)), Some(15));
        assert!(!spans.contain(KEYSPACE, &[15]));
        assert!(spans.contain(KEYSPACE, &[15, 0]));
    }
}
