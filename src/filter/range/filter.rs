//! A range filter in memory, and how it answers a query.

use super::numbering::NumberBounds;
use super::record::Record;
use crate::base::encoding::Decoder;
use crate::base::error::Malformed;
use crate::base::fences::{Fences, KeyList};
use crate::base::key::shared_len;
use crate::filter::machine::{Instructions, prefetch};

const CACHE_LINE_BYTES: usize = 64;
/// Enough for a record's header and buckets, which a query reads one after the other.
const PREFETCHED_LINES: usize = 6;

pub struct RangeFilter {
    /// For each segment, a key that is at or below all its keys and above all earlier ones. It
    /// starts with the segment's common prefix.
    fences: Fences,
    longest_fence: usize,
    /// Where each segment's record starts in `records`, and then where the last ends.
    record_starts: Box<[u32]>,
    /// The records, as they are stored. An empty record admits every range.
    records: Box<[u8]>,
    instructions: Instructions,
}

/// Where a key stands beside the keys that start with a segment's prefix.
#[derive(Clone, Copy)]
enum PrefixOrder<'a> {
    Below,
    Within { suffix: &'a [u8] },
    Above,
}

impl RangeFilter {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.len() > KeyList::MAX_BYTES {
            return Err(Malformed("a range filter is too large"));
        }

        let mut fences = KeyList::default();
        let mut longest_fence = 0;
        let mut record_starts = vec![0];
        let mut records = Vec::with_capacity(bytes.len());
        let mut input = Decoder::new(bytes);
        while !input.is_empty() {
            fences.read(&mut input)?;
            longest_fence = longest_fence.max(fences.last_len());
            records.extend_from_slice(input.string()?);
            record_starts.push(records.len() as u32);
        }

        Ok(Self {
            fences: Fences::from(&fences),
            longest_fence,
            record_starts: record_starts.into(),
            records: records.into(),
            instructions: Instructions::detect(),
        })
    }

    pub fn memory_bytes(&self) -> usize {
        self.fences.memory_bytes() + size_of_val(&*self.record_starts) + self.records.len()
    }

    /// Whether a key may lie from `start` up to, but without, `end`, which must be above it.
    pub fn may_hold(&self, start: &[u8], end: &[u8]) -> bool {
        // The ends of a narrow range differ so late that one search of the fences does for both.
        let shared = shared_len(start, end);
        let fences_up_to_start = self.fences.count_up_to(start);
        let fences_below_end = if shared >= self.longest_fence {
            fences_up_to_start
        } else {
            self.fences.count_below(end)
        };

        // A range that starts below the first fence starts in no segment.
        let start_segment = fences_up_to_start.checked_sub(1);
        match fences_below_end - fences_up_to_start {
            0 => start_segment.is_some_and(|segment| {
                self.segment_may_hold(segment, Some(start), Some(end), shared)
            }),
            1 => {
                let end_segment = fences_up_to_start;
                start_segment.is_some_and(|segment| {
                    self.segment_may_hold(segment, Some(start), None, shared)
                }) || self.segment_may_hold(end_segment, None, Some(end), shared)
            }
            // With two fences in it, the range covers a whole segment.
            _ => true,
        }
    }

    /// Asks one segment. An end of the range is `None` if it lies outside that segment, and
    /// `shared` is how many leading bytes the two ends have in common.
    fn segment_may_hold(
        &self,
        segment: usize,
        start: Option<&[u8]>,
        end: Option<&[u8]>,
        shared: usize,
    ) -> bool {
        let Ok(record) = Record::decode(self.prefetched_record(segment)) else {
            // A record that is empty, or makes no sense, rules nothing out.
            return true;
        };

        // The keys in the range have numbers in `at_least..below`.
        let mut at_least = 0;
        let mut below = u64::MAX;
        let end_bounds = end.map(|end| self.number_bounds(segment, &record, end));
        if let Some(end_bounds) = &end_bounds {
            below = end_bounds.below;
        }
        if let Some(start) = start {
            let differ_after_digits =
                shared.saturating_sub(record.numbering.digit_count()) > record.prefix_len;
            at_least = match end_bounds {
                // Both ends have the same digits, so they need be read only once.
                Some(end_bounds) if differ_after_digits => end_bounds.at_least,
                _ => self.number_bounds(segment, &record, start).at_least,
            };
        }

        if at_least.max(record.lowest) >= below {
            return false;
        }
        self.instructions.run(
            #[inline(always)]
            |_| record.occupied_slots.has_any(record.slot_of(at_least), record.slot_of(below - 1)),
        )
    }

    #[inline(always)]
    fn prefetched_record(&self, segment: usize) -> &[u8] {
        let start = self.record_starts[segment] as usize;
        let end = self.record_starts[segment + 1] as usize;
        let record = &self.records[start..end];
        for byte in record.iter().step_by(CACHE_LINE_BYTES).take(PREFETCHED_LINES) {
            prefetch(byte);
        }
        record
    }

    fn number_bounds(&self, segment: usize, record: &Record<'_>, key: &[u8]) -> NumberBounds {
        match self.compare_with_prefix(segment, record.prefix_len, key) {
            PrefixOrder::Below => NumberBounds { at_least: 0, below: 0 },
            PrefixOrder::Within { suffix } => record.numbering.bounds(suffix),
            PrefixOrder::Above => NumberBounds { at_least: u64::MAX, below: u64::MAX },
        }
    }

    /// Compares `key` with the segment's prefix, which the fences hand over piece by piece.
    fn compare_with_prefix<'k>(
        &self,
        segment: usize,
        prefix_len: usize,
        key: &'k [u8],
    ) -> PrefixOrder<'k> {
        let mut order = PrefixOrder::Within { suffix: key };
        self.fences.visit_key_prefix(segment, prefix_len, |piece| {
            let PrefixOrder::Within { suffix } = order else { return };
            let shared = shared_len(piece, suffix);
            order = match piece.get(shared) {
                None => PrefixOrder::Within { suffix: &suffix[shared..] },
                // A key that has ended compares as `None`, which is below every byte.
                prefix_byte if suffix.get(shared) < prefix_byte => PrefixOrder::Below,
                _ => PrefixOrder::Above,
            };
        });
        order
    }
}
