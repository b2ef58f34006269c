//! Builds a range filter from ascending keys, a batch of them at a time.

use super::elias_fano::universe_for;
use super::record::Record;
use super::segment::{MAX_SLOT_BITS, MIN_SLOT_BITS, Segment, cut_into_segments};
use crate::base::encoding::Encode;
use crate::base::fences::KeyList;
use crate::base::key::shared_len;

/// More keys would share the cost of a segment's header, but a query scans half of its buckets.
const BATCH_KEYS: usize = 1024;
/// Long keys are written out once they take so much memory, however few they are.
const MAX_PENDING_BYTES: usize = 1 << 20;
/// About what a segment's header and fence take in memory, beside its digits.
const HEADER_BYTES: usize = 40;
/// What a table may spend on headers beyond its bits, so that a tiny one has a filter too.
const FREE_HEADER_BYTES: usize = 128;

pub struct RangeFilterBuilder {
    /// The keys that are not yet written, end to end.
    pending_bytes: Vec<u8>,
    /// Where each of those keys ends.
    pending_ends: Vec<usize>,
    writer: SegmentWriter,
}

impl RangeFilterBuilder {
    pub fn new(bits_per_key: f64) -> Self {
        Self {
            pending_bytes: Vec::new(),
            pending_ends: Vec::new(),
            writer: SegmentWriter { bits_per_key, ..SegmentWriter::default() },
        }
    }

    /// Adds a key that is above every key so far.
    #[inline]
    pub fn add(&mut self, key: &[u8]) {
        self.pending_bytes.extend_from_slice(key);
        self.pending_ends.push(self.pending_bytes.len());

        // Half a batch is held back, so that the last is not too small to pay for its header.
        let pending_keys = self.pending_ends.len();
        if pending_keys >= BATCH_KEYS * 3 / 2 || self.pending_bytes.len() > MAX_PENDING_BYTES {
            self.write_pending(pending_keys.div_ceil(3) * 2);
        }
    }

    /// The filter as a table stores it, or `None` if all the keys are too dense for one, or it
    /// would be too large to read back.
    pub fn finish(mut self) -> Option<Vec<u8>> {
        if !self.pending_ends.is_empty() {
            self.write_pending(self.pending_ends.len());
        }

        let SegmentWriter { out, has_slots, .. } = self.writer;
        if !has_slots || out.len() > KeyList::MAX_BYTES {
            return None;
        }
        Some(out)
    }

    /// Writes up to `count` of the first pending keys as one batch, and forgets them.
    #[inline(never)]
    fn write_pending(&mut self, count: usize) {
        let count = count.min(self.pending_ends.len());
        let mut batch = Vec::with_capacity(count);
        let mut batch_bytes = 0;
        for &end in &self.pending_ends[..count] {
            batch.push(&self.pending_bytes[batch_bytes..end]);
            batch_bytes = end;
        }
        self.writer.write_batch(&batch);

        self.pending_bytes.drain(..batch_bytes);
        self.pending_ends.drain(..count);
        for end in &mut self.pending_ends {
            *end -= batch_bytes;
        }
    }
}

/// Writes the fence and the record of each segment.
#[derive(Default)]
struct SegmentWriter {
    bits_per_key: f64,
    out: Vec<u8>,
    /// The last key of the segment before, if there was one.
    previous_key: Option<Vec<u8>>,
    previous_fence: Vec<u8>,
    previous_was_dense: bool,
    /// Whether any segment has a record that is not empty.
    has_slots: bool,
}

impl SegmentWriter {
    fn write_batch(&mut self, batch: &[&[u8]]) {
        let mut segments = cut_into_segments(batch, self.bits_per_key);
        if self.slot_bits(&segments, batch.len()) < MIN_SLOT_BITS {
            // So many headers would take nearly all the bits.
            segments = vec![Segment::new(batch, 0..batch.len(), self.bits_per_key)];
        }

        let slot_bits = self.slot_bits(&segments, batch.len()).clamp(MIN_SLOT_BITS, MAX_SLOT_BITS);
        for segment in segments {
            self.write_segment(batch, &segment, slot_bits);
        }
    }

    /// The bits that are left for each key's slot once the headers are paid for.
    fn slot_bits(&self, segments: &[Segment], key_count: usize) -> f64 {
        let mut header_bytes = 0;
        for segment in segments {
            header_bytes += HEADER_BYTES + segment.numbering.digit_bytes();
        }

        let is_first_batch = self.previous_key.is_none();
        if is_first_batch {
            header_bytes = header_bytes.saturating_sub(FREE_HEADER_BYTES);
        }
        self.bits_per_key - 8.0 * header_bytes as f64 / key_count as f64
    }

    fn write_segment(&mut self, batch: &[&[u8]], segment: &Segment, slot_bits: f64) {
        let first_key = batch[segment.keys.start];
        let last_key = batch[segment.keys.end - 1];

        // A fence needs only enough of the first key to sort above every earlier key.
        let separator_len = match &self.previous_key {
            Some(previous_key) => shared_len(previous_key, first_key) + 1,
            None => 0,
        };
        self.previous_key = Some(last_key.to_vec());

        if segment.is_dense() {
            // An empty record admits every range. One does for all the dense segments in a row.
            if !self.previous_was_dense {
                self.write_fence_and_record(&first_key[..separator_len], &[]);
            }
            self.previous_was_dense = true;
            return;
        }

        let slots = universe_for(segment.keys.len(), slot_bits);
        let slot_width = segment.numbering.span().div_ceil(slots);
        let record = Record::encode(segment.prefix_len, &segment.numbering, slot_width);

        // The record gives only the length of its prefix. The bytes are in the fence.
        let fence_len = separator_len.max(segment.prefix_len);
        self.write_fence_and_record(&first_key[..fence_len], &record);
        self.previous_was_dense = false;
        self.has_slots = true;
    }

    fn write_fence_and_record(&mut self, fence: &[u8], record: &[u8]) {
        KeyList::write(&mut self.out, &mut self.previous_fence, fence);
        self.out.put_string(record);
    }
}
