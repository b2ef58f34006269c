//! A range filter in memory, and how it answers.

use super::digits::{Bounds, Digits};
use super::slots::SlotSet;
use crate::base::encoding::Decoder;
use crate::base::error::Malformed;
use crate::base::fences::{Fences, KeyList};
use crate::base::key::shared_len;
use crate::filter::machine::{Instructions, prefetch};

/// A record's header and buckets, which a question reads one after the other.
const PREFETCHED_LINES: usize = 6;

pub struct RangeFilter {
    /// For each segment, a key that none of its own is below and all earlier ones are. It starts
    /// with the segment's common prefix.
    fences: Fences,
    longest_fence: usize,
    /// Where each segment's record starts, and then where the last ends.
    starts: Box<[u32]>,
    /// Kept as they are stored. An empty record admits every range.
    records: Box<[u8]>,
    instructions: Instructions,
}

impl RangeFilter {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.len() > KeyList::MAX_BYTES {
            return Err(Malformed("a range filter is too large"));
        }
        let (mut fences, mut longest_fence, mut starts) = (KeyList::default(), 0, vec![0]);
        let (mut input, mut records) = (Decoder::new(bytes), Vec::with_capacity(bytes.len()));
        while !input.is_empty() {
            fences.read(&mut input)?;
            longest_fence = longest_fence.max(fences.last_len());
            records.extend_from_slice(input.string()?);
            starts.push(records.len() as u32);
        }
        Ok(Self {
            fences: Fences::from(&fences),
            longest_fence,
            starts: starts.into(),
            records: records.into(),
            instructions: Instructions::detect(),
        })
    }

    pub fn memory_bytes(&self) -> usize {
        self.fences.memory_bytes() + size_of_val(&*self.starts) + self.records.len()
    }

    /// Whether a key may lie from `start` up to, but without, `end`, which must be above it.
    pub fn may_hold(&self, start: &[u8], end: &[u8]) -> bool {
        // The ends of a narrow range differ so late that most work on one does for both.
        let (shared, after_start) = (shared_len(start, end), self.fences.count_up_to(start));
        let before_end =
            if shared >= self.longest_fence { after_start } else { self.fences.count_below(end) };
        let ask = |at, start, end| self.segment_may_hold(at, start, end, shared).unwrap_or(true);
        match (after_start.checked_sub(1), before_end - after_start) {
            (None, 0) => false,
            (Some(at), 0) => ask(at, Some(start), Some(end)),
            (at, 1) => {
                at.is_some_and(|at| ask(at, Some(start), None)) || ask(after_start, None, Some(end))
            }
            // It holds all of a segment.
            _ => true,
        }
    }

    /// An end that is `None` lies outside the segment. Fails if the record is empty or makes no sense.
    fn segment_may_hold(
        &self,
        at: usize,
        start: Option<&[u8]>,
        end: Option<&[u8]>,
        shared: usize,
    ) -> Result<bool, Malformed> {
        let record = &self.records[self.starts[at] as usize..self.starts[at + 1] as usize];
        record.iter().step_by(64).take(PREFETCHED_LINES).for_each(|byte| prefetch(byte));
        let mut input = Decoder::new(record);
        let (prefix_len, digits) = (input.length()?, Digits::decode(&mut input)?);
        let (lowest, width) = (input.varint()?, input.varint()?.max(1));
        let slots = SlotSet::decode(input)?;

        let bounds = |key| match self.place(at, prefix_len, key) {
            Place::Below => Bounds { at_least: 0, below: 0 },
            Place::Within(rest) => digits.bounds(rest),
            Place::Above => Bounds { at_least: u64::MAX, below: u64::MAX },
        };
        let (from, below) = match (start, end.map(bounds)) {
            (Some(_), Some(both)) if shared.saturating_sub(digits.count()) > prefix_len => {
                (both.at_least, both.below)
            }
            (start, end) => (
                start.map_or(0, |start| bounds(start).at_least),
                end.map_or(u64::MAX, |end| end.below),
            ),
        };
        let slot = |number: u64| number.saturating_sub(lowest) / width;
        Ok(from.max(lowest) < below
            && self.instructions.run(
                #[inline(always)]
                |_| slots.has_any(slot(from), slot(below - 1)),
            ))
    }

    /// Where `key` stands beside the keys that start with the prefix of segment `at`.
    fn place<'a>(&self, at: usize, prefix_len: usize, key: &'a [u8]) -> Place<'a> {
        let mut place = Place::Within(key);
        self.fences.visit_key_prefix(at, prefix_len, |piece| {
            if let Place::Within(rest) = place {
                let shared = shared_len(piece, rest);
                place = match piece.get(shared) {
                    None => Place::Within(&rest[shared..]),
                    byte if rest.get(shared) < byte => Place::Below,
                    _ => Place::Above,
                };
            }
        });
        place
    }
}

#[derive(Clone, Copy)]
enum Place<'a> {
    Below,
    /// With what follows the prefix.
    Within(&'a [u8]),
    Above,
}
