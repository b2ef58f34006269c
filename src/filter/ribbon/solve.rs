//! Builds a Ribbon filter: Gaussian elimination on a band, one segment at a time.

use super::layout::{Equation, ROW_SLOTS, RibbonLayout, Segment, shard};
use crate::filter::hash::KeyHash;

const KEYS_PER_SEGMENT: usize = 4096;

/// A Ribbon filter as a table stores it.
pub struct BuiltRibbon {
    pub layout: RibbonLayout,
    pub columns: Vec<Vec<u8>>,
}

/// Solves `columns` columns, from 1 to 32, each [`RibbonLayout::column_bytes`] long.
pub fn build_ribbon(
    keys: usize,
    hashes: impl Iterator<Item = KeyHash>,
    columns: u32,
) -> BuiltRibbon {
    assert!((1..=u32::BITS).contains(&columns), "a key has 32 result bits");
    let mut band = Band::default();
    let mut segments = Vec::new();
    // Each slot's value in all 32 columns.
    let mut values = Vec::with_capacity(slots_for(keys) * 129 / 128);
    for digests in digests_by_segment(keys, hashes) {
        segments.push(band.fit(&digests));
        values.extend(band.solve());
    }
    let layout = RibbonLayout::new(&segments);
    values.resize(layout.blocks() * ROW_SLOTS, 0);
    BuiltRibbon { layout, columns: into_columns(&values, columns as usize) }
}

/// With 2.3% to spare, few segments need a second try. A tighter fit is much slower to solve.
fn slots_for(keys: usize) -> usize {
    (keys + keys * 3 / 128 + 4).max(ROW_SLOTS)
}

fn into_columns(values: &[u32], count: usize) -> Vec<Vec<u8>> {
    let mut columns = Vec::with_capacity(count);
    for byte in 0..count.div_ceil(8) {
        let pack = |slots: &[u32; 8]| u64::from_le_bytes(slots.map(|v| (v >> (8 * byte)) as u8));
        let packed: Vec<_> = values.as_chunks().0.iter().map(pack).collect();
        for bit in 0..(count - 8 * byte).min(8) {
            // The product gathers one bit of each of the eight bytes in its top byte.
            let gather = |bytes: &u64| {
                let bits = bytes >> bit & 0x0101_0101_0101_0101;
                (bits.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
            };
            columns.push(packed.iter().map(gather).collect());
        }
    }
    columns
}

fn digests_by_segment(keys: usize, hashes: impl Iterator<Item = KeyHash>) -> Vec<Vec<u64>> {
    let count = keys.div_ceil(KEYS_PER_SEGMENT).max(1);
    let room = keys / count * 17 / 16;
    let mut segments: Vec<_> = (0..count).map(|_| Vec::with_capacity(room)).collect();
    for hash in hashes {
        let (segment, digest) = shard(hash, count);
        segments[segment].push(digest);
    }
    segments
}

/// A segment's equations in echelon form: row `i` is empty, or its first coefficient is slot `i`.
#[derive(Default)]
struct Band {
    coefficients: Vec<u128>,
    results: Vec<u32>,
}

impl Band {
    /// Takes in every key, with a new seed and a little more room after each contradiction.
    fn fit(&mut self, digests: &[u64]) -> Segment {
        let mut segment = Segment { slots: slots_for(digests.len()), seed: 0 };
        loop {
            self.coefficients.clear();
            self.coefficients.resize(segment.slots, 0);
            self.results.clear();
            self.results.resize(segment.slots, 0);
            if digests.iter().all(|&digest| self.add(segment.equation(digest))) {
                return segment;
            }
            segment.slots += segment.slots.div_ceil(256);
            segment.seed = segment.seed.wrapping_add(1);
        }
    }

    /// Whether the equation agrees with those before it.
    #[inline]
    fn add(&mut self, equation: Equation) -> bool {
        let Equation { mut start, mut coefficients, mut results } = equation;
        while self.coefficients[start] != 0 {
            coefficients ^= self.coefficients[start];
            results ^= self.results[start];
            let (low, high) = (coefficients as u64, (coefficients >> 64) as u64);
            if low != 0 {
                // Spelled out in halves, this hot shift needs no case for 0 or for 64 and more.
                let skip = low.trailing_zeros();
                let low = low >> skip | high << (64 - skip);
                coefficients = u128::from(high >> skip) << 64 | u128::from(low);
                start += skip as usize;
            } else if high != 0 {
                start += coefficients.trailing_zeros() as usize;
                coefficients >>= coefficients.trailing_zeros();
            } else {
                return results == 0;
            }
        }
        self.coefficients[start] = coefficients;
        self.results[start] = results;
        true
    }

    /// Back-substitution: a slot's value is its row's results, xored with the values of the later
    /// slots that the row picks. Those are looked up a byte of coefficients at a time.
    fn solve(&self) -> Vec<u32> {
        let slots = self.results.len();
        let mut values = vec![0; slots.next_multiple_of(8)];
        // For the groups of eight slots solved last, in a ring: the xor of each subset.
        let mut xors = [[0; 256]; ROW_SLOTS / 8];
        for (group, values) in values.as_chunks_mut::<8>().0.iter_mut().enumerate().rev() {
            for at in (0..(slots - 8 * group).min(8)).rev() {
                let coefficients = self.coefficients[8 * group + at];
                let mut value = self.results[8 * group + at];
                for (bit, later) in values.iter().enumerate() {
                    value ^= later * ((coefficients as u32) << at >> bit & 1);
                }
                for (byte, subset) in (coefficients >> (8 - at)).to_le_bytes().iter().enumerate() {
                    value ^= xors[(group + 1 + byte) % xors.len()][usize::from(*subset)];
                }
                values[at] = value;
            }
            fill_xors(&mut xors[group % (ROW_SLOTS / 8)], values);
        }
        values.truncate(slots);
        values
    }
}

fn fill_xors(xors: &mut [u32; 256], values: &[u32; 8]) {
    for (bit, value) in values.iter().enumerate() {
        let (without, with) = xors.split_at_mut(1 << bit);
        with.iter_mut().zip(without).for_each(|(with, without)| *with = *without ^ value);
    }
}
