//! Solves one segment's equations, by Gaussian elimination on a band matrix.

use super::layout::{Equation, RIBBON_WIDTH};

/// Back-substitution takes slots in groups of eight, one for each bit of a byte of coefficients.
const GROUP_SLOTS: usize = 8;
/// How many groups after its own an equation can reach into.
const GROUPS_IN_REACH: usize = RIBBON_WIDTH / GROUP_SLOTS;

/// For each subset of a group's slots, written as a byte, the xor of those slots' values.
type SubsetXors = [u32; 1 << GROUP_SLOTS];

/// A segment's equations in echelon form, with one row for each slot.
///
/// Invariant: row `i` is all zeros, or its lowest coefficient is 1 and stands for slot `i`.
#[derive(Default)]
pub struct Band {
    coefficients: Vec<u128>,
    results: Vec<u32>,
}

impl Band {
    /// Empties the band and gives it so many rows.
    pub fn reset(&mut self, slots: usize) {
        self.coefficients.clear();
        self.coefficients.resize(slots, 0);
        self.results.clear();
        self.results.resize(slots, 0);
    }

    /// Adds an equation. Returns false if it contradicts those before it.
    #[inline]
    pub fn try_add(&mut self, equation: Equation) -> bool {
        let Equation { mut start, mut coefficients, mut results } = equation;

        // While its row is taken, subtract that row. This clears the lowest coefficient, so the
        // equation moves on to the row of the next one.
        while self.coefficients[start] != 0 {
            coefficients ^= self.coefficients[start];
            results ^= self.results[start];

            let low = coefficients as u64;
            let high = (coefficients >> 64) as u64;
            if low != 0 {
                // Written in halves, this hot shift needs no case for 0 or for 64 and more.
                let shift = low.trailing_zeros();
                let shifted_low = (low >> shift) | (high << (64 - shift));
                coefficients = (u128::from(high >> shift) << 64) | u128::from(shifted_low);
                start += shift as usize;
            } else if high != 0 {
                let shift = coefficients.trailing_zeros();
                coefficients >>= shift;
                start += shift as usize;
            } else {
                // The equation follows from the earlier ones, or else contradicts them.
                return results == 0;
            }
        }

        self.coefficients[start] = coefficients;
        self.results[start] = results;
        true
    }

    /// Finds each slot's value in all 32 columns, by back-substitution from the last slot.
    ///
    /// A slot's value is its row's results, xored with the values of the later slots that the row
    /// picks. Those in later groups are looked up a whole group at a time.
    pub fn solve(&self) -> Vec<u32> {
        let slots = self.results.len();
        let mut values = vec![0; slots.next_multiple_of(GROUP_SLOTS)];
        // A ring of tables, for the groups that were solved last.
        let mut later_groups: [SubsetXors; GROUPS_IN_REACH] = [[0; _]; _];

        let (groups, _) = values.as_chunks_mut::<GROUP_SLOTS>();
        for (group, group_values) in groups.iter_mut().enumerate().rev() {
            let first_slot = GROUP_SLOTS * group;
            let slots_in_group = (slots - first_slot).min(GROUP_SLOTS);
            for offset in (0..slots_in_group).rev() {
                let coefficients = self.coefficients[first_slot + offset];
                let mut value = self.results[first_slot + offset];

                let picked_in_group = (coefficients as u32) << offset;
                value ^= xor_of_picked(group_values, picked_in_group);

                let picked_later = coefficients >> (GROUP_SLOTS - offset);
                for (distance, subset) in picked_later.to_le_bytes().iter().enumerate() {
                    let xors = &later_groups[(group + 1 + distance) % GROUPS_IN_REACH];
                    value ^= xors[usize::from(*subset)];
                }
                group_values[offset] = value;
            }
            fill_subset_xors(&mut later_groups[group % GROUPS_IN_REACH], group_values);
        }

        values.truncate(slots);
        values
    }
}

/// The xor of the values whose bits are set in `picked`, with no branch on those bits.
#[inline]
fn xor_of_picked(values: &[u32; GROUP_SLOTS], picked: u32) -> u32 {
    let mut xor = 0;
    for (bit, value) in values.iter().enumerate() {
        xor ^= value * ((picked >> bit) & 1);
    }
    xor
}

/// Each value doubles the table: the subsets that have it are those that lack it, xored with it.
fn fill_subset_xors(xors: &mut SubsetXors, values: &[u32; GROUP_SLOTS]) {
    for (bit, value) in values.iter().enumerate() {
        let (without_value, with_value) = xors.split_at_mut(1 << bit);
        for (with, without) in with_value.iter_mut().zip(without_value) {
            *with = *without ^ value;
        }
    }
}
