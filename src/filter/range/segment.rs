//! Cuts a batch of keys into segments, and judges whether slots would tell anything about them.

use std::ops::Range;

use super::elias_fano::universe_for;
use super::numbering::Numbering;
use crate::base::key::shared_len;

/// With fewer bits for each key, slots tell next to nothing.
pub const MIN_SLOT_BITS: f64 = 2.5;
pub const MAX_SLOT_BITS: f64 = 40.0;

/// A gap between two keys is wide if it is so many times the mean. Among random keys none is.
const WIDE_GAP_FACTOR: u64 = 16;
/// How many times over the pieces of a batch may be cut again.
const MAX_CUT_DEPTH: u32 = 4;
/// The slots for each key at which keys are judged to be too dense or not.
const TRIAL_SLOTS_PER_KEY: u64 = 256;
/// With so many numbers to a slot, little is lost by rounding a slot's width up.
const NUMBERS_PER_SLOT: u64 = 16;

/// Neighbouring keys that are numbered together.
pub struct Segment {
    /// Their indexes in the batch.
    pub keys: Range<usize>,
    /// How many leading bytes they all share.
    pub prefix_len: usize,
    pub numbering: Numbering,
}

impl Segment {
    pub fn new(batch: &[&[u8]], keys: Range<usize>, bits_per_key: f64) -> Self {
        let own_keys = &batch[keys.clone()];
        let key_count = own_keys.len();
        let prefix_len = shared_len(own_keys[0], own_keys[key_count - 1]);

        // The numbers must be fine enough for the slots that will be stored, and for `is_dense`.
        let slot_bits = bits_per_key.clamp(MIN_SLOT_BITS, MAX_SLOT_BITS);
        let stored_slots = universe_for(key_count, slot_bits);
        let slots = stored_slots.max(TRIAL_SLOTS_PER_KEY * key_count as u64);
        let numbering = Numbering::of(own_keys, prefix_len, NUMBERS_PER_SLOT * slots);
        Self { keys, prefix_len, numbering }
    }

    /// Whether an empty range among these keys would mostly meet an occupied slot.
    pub fn is_dense(&self) -> bool {
        let numbering = &self.numbering;
        let key_count = self.keys.len();
        let span = numbering.span();

        let fine_width = span.div_ceil(TRIAL_SLOTS_PER_KEY * key_count as u64);
        let fine_slots = numbering.occupied_slots(fine_width).len();
        let coarse_slots = numbering.occupied_slots(8 * fine_width).len();

        // Serial numbers leave few numbers free between them.
        let takes_most_numbers = 4 * fine_slots as u64 > 3 * span;
        let is_full =
            span > TRIAL_SLOTS_PER_KEY && takes_most_numbers && !numbering.ends_in_constant();

        // Words crowd at every scale. The keys of one row share a slot too, but rows lie well
        // apart, so that wider slots join few of them.
        let shares_slots = 3 * fine_slots < 2 * key_count;
        let wider_slots_join_more = 8 * coarse_slots < 7 * fine_slots;
        let is_crowded = shares_slots && wider_slots_join_more;

        is_full || is_crowded
    }

    /// The indexes of the keys that follow wide gaps, if those gaps would waste over half of the
    /// segment's slots. Otherwise there are none.
    fn cut_points(&self) -> Vec<usize> {
        let span = self.numbering.span();
        let mean_gap = span.div_ceil(self.keys.len() as u64);
        let widest_ordinary_gap = mean_gap.saturating_mul(WIDE_GAP_FACTOR);

        let mut cut_points = Vec::new();
        let mut wasted_numbers = 0;
        for (index, pair) in self.numbering.numbers.windows(2).enumerate() {
            let gap = pair[1] - pair[0];
            if gap > widest_ordinary_gap {
                cut_points.push(self.keys.start + index + 1);
                wasted_numbers += gap;
            }
        }

        if wasted_numbers <= span / 2 {
            cut_points.clear();
        }
        cut_points
    }
}

/// Makes the batch one segment, or several if its keys lie in groups that are far apart.
pub fn cut_into_segments(batch: &[&[u8]], bits_per_key: f64) -> Vec<Segment> {
    let mut cutter = Cutter { batch, bits_per_key, segments: Vec::new() };
    cutter.cut(0..batch.len(), 0);
    cutter.segments
}

struct Cutter<'a> {
    batch: &'a [&'a [u8]],
    bits_per_key: f64,
    segments: Vec<Segment>,
}

impl Cutter<'_> {
    fn cut(&mut self, keys: Range<usize>, depth: u32) {
        let segment = Segment::new(self.batch, keys.clone(), self.bits_per_key);
        let cut_points = segment.cut_points();
        if cut_points.is_empty() || depth == MAX_CUT_DEPTH {
            self.segments.push(segment);
            return;
        }

        let mut start = keys.start;
        for end in cut_points {
            self.cut(start..end, depth + 1);
            start = end;
        }
        self.cut(start..keys.end, depth + 1);
    }
}
