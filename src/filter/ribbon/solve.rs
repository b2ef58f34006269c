//! Builds a Ribbon filter: Gaussian elimination on a band, one segment at a time.

use super::layout::{Equation, Layout, ROW_SLOTS, Segment, shard};
use crate::filter::hash::KeyHash;

const KEYS_PER_SEGMENT: usize = 4096;

/// Solves `columns` columns, from 1 to 32, each [`Layout::column_bytes`] long.
pub fn build(hashes: &[KeyHash], columns: u32) -> (Layout, Vec<Vec<u8>>) {
    assert!((1..=u32::BITS).contains(&columns), "a key has 32 result bits");
    let mut solution = vec![Vec::new(); columns as usize];
    let mut band = Band::default();
    let mut segments = Vec::new();
    let mut first_slot = 0;
    for digests in digests_by_segment(hashes) {
        let segment = band.fit(&digests);
        band.substitute(first_slot, &mut solution);
        first_slot += segment.slots;
        segments.push(segment);
    }
    let layout = Layout::new(&segments);
    let to_bytes = |mut column: Vec<u64>| {
        column.resize(layout.column_bytes() / 8, 0);
        column.into_iter().flat_map(u64::to_le_bytes).collect()
    };
    let columns = solution.into_iter().map(to_bytes).collect();
    (layout, columns)
}

fn digests_by_segment(hashes: &[KeyHash]) -> Vec<Vec<u64>> {
    let count = hashes.len().div_ceil(KEYS_PER_SEGMENT).max(1);
    let room = hashes.len() / count * 17 / 16;
    let mut segments: Vec<_> = (0..count).map(|_| Vec::with_capacity(room)).collect();
    for &hash in hashes {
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
        let slots = (digests.len() + digests.len() / 64 + 4).max(ROW_SLOTS);
        let mut segment = Segment { slots, seed: 0 };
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
            // The next coefficient is nearly always in the low half, where shifts are cheaper.
            let mut skip = (coefficients as u64).trailing_zeros();
            if skip < 64 {
                coefficients >>= skip;
            } else if coefficients == 0 {
                return results == 0;
            } else {
                skip = coefficients.trailing_zeros();
                coefficients >>= skip;
            }
            start += skip as usize;
        }
        self.coefficients[start] = coefficients;
        self.results[start] = results;
        true
    }

    /// Finds each slot's value, last slot first, and appends the segment to every column.
    fn substitute(&self, first_slot: usize, solution: &mut [Vec<u64>]) {
        let words = (first_slot + self.results.len()).div_ceil(64);
        solution.iter_mut().for_each(|column| column.resize(words, 0));
        // For each column, the values of the 128 slots from the current one on.
        let mut windows = vec![0u128; solution.len()];
        for (row, (&coefficients, &results)) in
            self.coefficients.iter().zip(&self.results).enumerate().rev()
        {
            for (column, window) in windows.iter_mut().enumerate() {
                *window <<= 1;
                let picked = *window & coefficients;
                let parity = (picked as u64 ^ (picked >> 64) as u64).count_ones();
                *window |= u128::from((parity ^ results >> column) & 1);
            }
            let slot = first_slot + row;
            if slot.is_multiple_of(64) || row == 0 {
                for (column, &window) in solution.iter_mut().zip(&windows) {
                    column[slot / 64] |= (window as u64) << (slot % 64);
                }
            }
        }
    }
}
