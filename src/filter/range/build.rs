//! Cuts ascending keys into segments, a batch at a time, and writes each one's record.

use std::ops::Range;

use super::digits::Numbering;
use super::slots;
use crate::base::encoding::Encode;
use crate::base::fences::KeyList;
use crate::base::key::shared_len;

/// A batch shares its segments' headers, and a question scans half of its buckets.
const BATCH_KEYS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
/// A gap is wide if it is so many times the mean, which among random keys none is.
const WIDE_GAP: u64 = 16;
const MAX_CUT_DEPTH: u32 = 4;
/// About what a header takes in memory beside its digits, with its fence.
const HEADER_BYTES: usize = 40;
/// What a table may spend on headers beyond its bits, so that a tiny one has a filter too.
const FREE_HEADER_BYTES: usize = 128;
/// With fewer bits for each key than the least, slots tell next to nothing.
const SLOT_BITS: Range<f64> = 2.5..40.0;
/// The slots for each key at which keys are judged to be too dense or not.
const TRIAL_SLOTS: u64 = 256;

pub struct RangeFilterBuilder {
    bits_per_key: f64,
    /// The keys of the batch, end to end.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The key before the batch, if any.
    previous: Option<Vec<u8>>,
    out: Vec<u8>,
    last_fence: Vec<u8>,
    last_is_dense: bool,
    has_slots: bool,
}

struct Segment {
    keys: Range<usize>,
    prefix_len: usize,
    numbering: Numbering,
}

impl RangeFilterBuilder {
    pub fn new(bits_per_key: f64) -> Self {
        let (bytes, ends, previous, out, last_fence, last_is_dense, has_slots) = Default::default();
        Self { bits_per_key, bytes, ends, previous, out, last_fence, last_is_dense, has_slots }
    }

    /// Adds a key that is above every key so far.
    #[inline]
    pub fn add(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
        // Half is held back, so that the last batch is not too small to pay for its header.
        if self.ends.len() >= BATCH_KEYS * 3 / 2 || self.bytes.len() > BATCH_BYTES {
            self.write_batch(self.ends.len().div_ceil(3) * 2);
        }
    }

    /// The stored filter, unless all keys are too dense for one.
    pub fn finish(mut self) -> Option<Vec<u8>> {
        if !self.ends.is_empty() {
            self.write_batch(self.ends.len());
        }
        Some(self.out).filter(|out| self.has_slots && out.len() <= KeyList::MAX_BYTES)
    }

    /// Writes the segments of the first `count` keys, and forgets those.
    #[inline(never)]
    fn write_batch(&mut self, count: usize) {
        let (mut bytes, count) = (std::mem::take(&mut self.bytes), count.min(self.ends.len()));
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        let keys: Vec<_> =
            starts.zip(&self.ends[..count]).map(|(at, &end)| &bytes[at..end]).collect();

        let mut segments = Vec::new();
        self.cut(&keys, 0..count, 0, &mut segments);
        if self.slot_bits(&segments, count) < SLOT_BITS.start {
            segments = vec![self.segment(&keys, 0..count)];
        }
        let slot_bits = self.slot_bits(&segments, count).clamp(SLOT_BITS.start, SLOT_BITS.end);
        for segment in segments {
            self.write_segment(&keys, &segment, slot_bits);
        }

        let taken = self.ends[count - 1];
        self.ends.drain(..count);
        self.ends.iter_mut().for_each(|end| *end -= taken);
        bytes.drain(..taken);
        self.bytes = bytes;
    }

    fn segment(&self, batch: &[&[u8]], keys: Range<usize>) -> Segment {
        let own = &batch[keys.clone()];
        let prefix_len = shared_len(own[0], own[own.len() - 1]);
        let bits = self.bits_per_key.clamp(SLOT_BITS.start, SLOT_BITS.end);
        let slots = slots::universe_for(own.len(), bits).max(TRIAL_SLOTS * own.len() as u64);
        // With many numbers to a slot, little is lost by rounding its width up.
        Segment { keys, prefix_len, numbering: Numbering::of(own, prefix_len, 16 * slots) }
    }

    /// Makes `keys` one segment, unless wide gaps would take half of its slots or more.
    fn cut(&self, batch: &[&[u8]], keys: Range<usize>, depth: u32, out: &mut Vec<Segment>) {
        let segment = self.segment(batch, keys.clone());
        let (numbers, span) = (&segment.numbering.numbers, segment.numbering.span());
        let wide_from = span.div_ceil(keys.len() as u64).saturating_mul(WIDE_GAP);
        let gaps = numbers.windows(2).map(|pair| pair[1] - pair[0]).zip(keys.start + 1..);
        let wide: Vec<_> = gaps.filter(|&(gap, _)| gap > wide_from).collect();
        if depth == MAX_CUT_DEPTH || wide.iter().map(|(gap, _)| gap).sum::<u64>() <= span / 2 {
            return out.push(segment);
        }
        let mut start = keys.start;
        for end in wide.into_iter().map(|(_, after)| after).chain([keys.end]) {
            self.cut(batch, start..end, depth + 1, out);
            start = end;
        }
    }

    /// The bits that are left for each key's slot once the headers are paid for.
    fn slot_bits(&self, segments: &[Segment], keys: usize) -> f64 {
        let header = |segment: &Segment| HEADER_BYTES + segment.numbering.digit_bytes();
        let free = if self.previous.is_none() { FREE_HEADER_BYTES } else { 0 };
        let bytes = segments.iter().map(header).sum::<usize>().saturating_sub(free);
        self.bits_per_key - 8.0 * bytes as f64 / keys as f64
    }

    fn write_segment(&mut self, batch: &[&[u8]], segment: &Segment, slot_bits: f64) {
        let Segment { keys, prefix_len, numbering } = segment;
        let first = batch[keys.start];
        let previous = self.previous.replace(batch[keys.end - 1].to_vec());
        let distinct_len = previous.map_or(0, |previous| shared_len(&previous, first) + 1);
        let is_dense = is_dense(numbering);
        if std::mem::replace(&mut self.last_is_dense, is_dense) && is_dense {
            return;
        }
        let (mut record, mut fence_len) = (Vec::new(), distinct_len);
        if !is_dense {
            let universe = slots::universe_for(keys.len(), slot_bits);
            let width = numbering.span().div_ceil(universe);
            record.put_varint(*prefix_len as u64);
            numbering.encode_digits(&mut record);
            record.put_varint(numbering.numbers[0]);
            record.put_varint(width);
            slots::encode(&occupied(numbering, width), &mut record);
            (fence_len, self.has_slots) = (distinct_len.max(*prefix_len), true);
        }
        KeyList::write(&mut self.out, &mut self.last_fence, &first[..fence_len]);
        self.out.put_string(&record);
    }
}

fn occupied(numbering: &Numbering, width: u64) -> Vec<u64> {
    let numbers = &numbering.numbers;
    let mut slots: Vec<_> = numbers.iter().map(|number| (number - numbers[0]) / width).collect();
    slots.dedup();
    slots
}

/// Whether an empty range among these keys would mostly meet an occupied slot.
fn is_dense(numbering: &Numbering) -> bool {
    let (keys, span) = (numbering.numbers.len(), numbering.span());
    let width = span.div_ceil(TRIAL_SLOTS * keys as u64);
    let [fine, coarse] = [width, 8 * width].map(|width| occupied(numbering, width).len());
    let is_full = span > TRIAL_SLOTS && 4 * fine as u64 > 3 * span && !numbering.ends_in_constant();
    // The keys of one row share a slot, and the rows are well apart. Words crowd at every scale.
    let is_crowded = 3 * fine < 2 * keys && 8 * coarse < 7 * fine;
    is_full || is_crowded
}
