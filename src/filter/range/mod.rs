//! The range filter: whether any of a table's keys may lie between two others.
//!
//! The sorted keys are cut into segments. Within one, the bytes after the common prefix are read
//! as a number, the numbers are scaled to slots, and the occupied slots are stored:
//!
//! ```text
//! key ──digits──▶ number ──(number − lowest) / width──▶ slot ──▶ an Elias-Fano set
//! ```
//!
//! Every step keeps order. So a key within a range has its slot between those of the range's ends,
//! and a range with no occupied slot there is empty.

mod build;
mod digits;
mod slots;

pub use build::RangeFilterBuilder;

use crate::encoding::Decoder;
use crate::error::Malformed;
use crate::fences::{Fences, KeyList};
use digits::Digits;
use slots::SlotSet;

pub struct RangeFilter {
    /// For each segment, a key that none of its own is below and all earlier ones are. It starts
    /// with the segment's common prefix.
    fences: Fences,
    /// Where each segment's record starts, and then where the last ends.
    starts: Box<[u32]>,
    /// Kept as they are stored. An empty record admits every range.
    records: Box<[u8]>,
}

impl RangeFilter {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.len() > KeyList::MAX_BYTES {
            return Err(Malformed("a range filter is too large"));
        }
        let (mut fences, mut starts) = (KeyList::default(), vec![0]);
        let (mut input, mut records) = (Decoder::new(bytes), Vec::with_capacity(bytes.len()));
        while !input.is_empty() {
            fences.read(&mut input)?;
            records.extend_from_slice(input.string()?);
            starts.push(records.len() as u32);
        }
        Ok(Self { fences: Fences::from(&fences), starts: starts.into(), records: records.into() })
    }

    pub fn memory_bytes(&self) -> usize {
        self.fences.memory_bytes() + size_of_val(&*self.starts) + self.records.len()
    }

    /// Whether a key may lie from `start` up to, but without, `end`, which must be above it.
    pub fn may_hold(&self, start: &[u8], end: &[u8]) -> bool {
        let segments =
            self.fences.count_up_to(start).saturating_sub(1)..self.fences.count_below(end);
        // A range that reaches into three segments holds all of the middle one.
        let last = segments.end.saturating_sub(1);
        segments.len() > 2
            || segments.clone().any(|at| {
                let start = Some(start).filter(|_| at == segments.start);
                self.segment_may_hold(at, start, Some(end).filter(|_| at == last)).unwrap_or(true)
            })
    }

    /// Fails if the record is empty or makes no sense.
    fn segment_may_hold(
        &self,
        at: usize,
        start: Option<&[u8]>,
        end: Option<&[u8]>,
    ) -> Result<bool, Malformed> {
        let record = &self.records[self.starts[at] as usize..self.starts[at + 1] as usize];
        let mut input = Decoder::new(record);
        let (prefix_len, digits) = (input.length()?, Digits::decode(&mut input)?);
        let (lowest, width) = (input.varint()?, input.varint()?.max(1));
        let slots = SlotSet::decode(input)?;

        let place = |key| self.place(at, prefix_len, key);
        let from = match start.map_or(Place::Below, place) {
            Place::Below => 0,
            Place::Within(rest) => digits.bounds(rest).at_least,
            Place::Above => return Ok(false),
        };
        let below = match end.map_or(Place::Above, place) {
            Place::Below => return Ok(false),
            Place::Within(rest) => digits.bounds(rest).below,
            Place::Above => u64::MAX,
        };
        let slot = |number: u64| number.saturating_sub(lowest) / width;
        Ok(from.max(lowest) < below && slots.has_any(slot(from), slot(below - 1)))
    }

    /// Where `key` stands beside the keys that start with the prefix of segment `at`.
    fn place<'a>(&self, at: usize, prefix_len: usize, key: &'a [u8]) -> Place<'a> {
        let mut place = Place::Within(key);
        self.fences.spell(at, prefix_len, |piece| {
            if let Place::Within(rest) = place {
                let shared = crate::key::shared_len(piece, rest);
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

#[cfg(test)]
mod tests;
