//! Builds a Ribbon filter: shards the keys, solves each segment, and cuts the result into columns.

use super::band::Band;
use super::layout::{RIBBON_WIDTH, RibbonLayout, Segment, ShardedKey};
use crate::filter::hash::KeyHash;

const KEYS_PER_SEGMENT: usize = 4096;

/// A Ribbon filter as a table stores it.
pub struct BuiltRibbon {
    pub layout: RibbonLayout,
    /// Each is [`RibbonLayout::column_bytes`] long.
    pub columns: Vec<Vec<u8>>,
}

/// Builds a filter of 1 to 32 columns from the hashes of a table's `key_count` keys.
pub fn build_ribbon(
    key_count: usize,
    hashes: impl Iterator<Item = KeyHash>,
    column_count: u32,
) -> BuiltRibbon {
    assert!((1..=u32::BITS).contains(&column_count), "a key has 32 result bits");

    let mut band = Band::default();
    let mut segments = Vec::new();
    // For each slot, its bit in all 32 columns. The capacity allows for segments that had to grow.
    let mut slot_values = Vec::with_capacity(slots_for(key_count) * 129 / 128);
    for digests in digests_by_segment(key_count, hashes) {
        segments.push(fit_segment(&mut band, &digests));
        slot_values.extend(band.solve());
    }

    let layout = RibbonLayout::new(&segments);
    slot_values.resize(layout.blocks() * RIBBON_WIDTH, 0);
    let columns = transpose(&slot_values, column_count as usize);
    BuiltRibbon { layout, columns }
}

/// With 2.3% to spare, few segments need a second try. A tighter fit is much slower to solve.
fn slots_for(keys: usize) -> usize {
    let spare_slots = keys * 3 / 128 + 4;
    (keys + spare_slots).max(RIBBON_WIDTH)
}

fn digests_by_segment(key_count: usize, hashes: impl Iterator<Item = KeyHash>) -> Vec<Vec<u64>> {
    let segment_count = key_count.div_ceil(KEYS_PER_SEGMENT).max(1);
    // Few segments get a sixteenth more than the mean.
    let capacity = key_count / segment_count * 17 / 16;
    let mut segments: Vec<_> = (0..segment_count).map(|_| Vec::with_capacity(capacity)).collect();

    for hash in hashes {
        let key = ShardedKey::new(hash, segment_count);
        segments[key.segment].push(key.digest);
    }
    segments
}

/// Puts the equations of a segment's keys into `band`. After each contradiction it starts again,
/// with a new seed and a few more slots.
fn fit_segment(band: &mut Band, digests: &[u64]) -> Segment {
    let mut segment = Segment { slots: slots_for(digests.len()), seed: 0 };
    loop {
        band.reset(segment.slots);
        if digests.iter().all(|&digest| band.try_add(segment.equation(digest))) {
            return segment;
        }
        segment.slots += segment.slots.div_ceil(256);
        segment.seed = segment.seed.wrapping_add(1);
    }
}

/// Makes column `c` out of bit `c` of every slot's value, eight slots and eight columns at a time.
fn transpose(slot_values: &[u32], column_count: usize) -> Vec<Vec<u8>> {
    let (slot_groups, _) = slot_values.as_chunks::<8>();
    let mut columns = Vec::with_capacity(column_count);
    for byte in 0..column_count.div_ceil(8) {
        let packed: Vec<u64> = slot_groups.iter().map(|group| pack_byte(group, byte)).collect();

        let columns_left = column_count - 8 * byte;
        for bit in 0..columns_left.min(8) {
            columns.push(packed.iter().map(|&bytes| gather_bit(bytes, bit)).collect());
        }
    }
    columns
}

/// Packs the same byte of eight values into one word.
#[inline]
fn pack_byte(values: &[u32; 8], byte: usize) -> u64 {
    u64::from_le_bytes(values.map(|value| (value >> (8 * byte)) as u8))
}

/// Gathers the same bit of a word's eight bytes into one byte.
#[inline]
fn gather_bit(bytes: u64, bit: usize) -> u8 {
    let low_bits = (bytes >> bit) & 0x0101_0101_0101_0101;
    // The multiplication moves each of those bits to its own place in the top byte.
    (low_bits.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}
