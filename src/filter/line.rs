//! One line of the cache-line Bloom filter, and where a key's bits lie in it.
//!
//! A line is eight *lanes* of 64 bits. A key's probes go to neighbouring lanes, one after another,
//! starting from a lane that its hash picks. With each probe in a lane of its own, a vector
//! instruction tests eight at once and moves nothing between lanes.
//!
//! This file holds the portable code. Its vector twin is in `machine.rs`.

use super::hash::KeyHash;

pub const LINE_BITS: u64 = 512;
pub const LANES: usize = 8;
pub const LANE_BITS: u32 = 64;
pub const MAX_LINE_PROBES: u32 = 16;

/// One for each lane: the fractional parts of the square roots of the first primes, made odd.
pub const MULTIPLIERS: [u32; LANES] = [
    0x6a09_e667,
    0xbb67_ae85,
    0x3c6e_f373,
    0xa54f_f53b,
    0x510e_527f,
    0x9b05_688d,
    0x1f83_d9ab,
    0x5be0_cd19,
];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Line {
    /// Lane `i` is word `i`, in the front half of the line, and word `i + 8`, in the back half.
    pub words: [u32; 2 * LANES],
}

/// For each lane, 1 if it is probed and 0 if not.
pub type ProbedLanes = [u32; LANES];

impl Line {
    /// Sets the bit that `hash` picks in each probed lane.
    #[inline]
    pub fn set(&mut self, hash: u32, probed: &ProbedLanes) {
        for lane in 0..LANES {
            let probe = Probe::in_lane(lane, hash, probed);
            self.words[probe.word] |= probe.mask;
        }
    }

    /// Whether the bit that `hash` picks is set in each probed lane.
    // On x86-64 this is only the fallback, so it stays out of the caller's loop.
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    pub fn all_set(&self, hash: u32, probed: &ProbedLanes) -> bool {
        // Stopping at the first clear bit would cost more in mispredicted branches than it saves.
        let mut clear_bits = 0;
        for lane in 0..LANES {
            let probe = Probe::in_lane(lane, hash, probed);
            clear_bits |= probe.mask & !self.words[probe.word];
        }
        clear_bits == 0
    }

    /// Sets all the bits that are set in `other`.
    pub fn merge(&mut self, other: &Self) {
        for (ours, theirs) in self.words.iter_mut().zip(other.words) {
            *ours |= theirs;
        }
    }

    /// The share of its bits that are set.
    pub fn fill(&self) -> f64 {
        self.lane_fills().iter().sum::<f64>() / LANES as f64
    }

    /// The chance that an absent key which comes to this line finds all its bits set.
    pub fn false_positive_rate(&self, probes: u32) -> f64 {
        let fills = self.lane_fills();
        let mut sum_of_rates = 0.0;
        for rotation in 0..LANES {
            let probed_fills = (0..probes).map(|probe| fills[lane_of(probe, rotation)]);
            sum_of_rates += probed_fills.product::<f64>();
        }
        sum_of_rates / LANES as f64
    }

    fn lane_fills(&self) -> [f64; LANES] {
        std::array::from_fn(|lane| {
            let set_bits = self.words[lane].count_ones() + self.words[lane + LANES].count_ones();
            f64::from(set_bits) / f64::from(LANE_BITS)
        })
    }
}

/// The bit that a hash picks in one lane.
struct Probe {
    word: usize,
    /// Zero if the lane is not probed.
    mask: u32,
}

impl Probe {
    /// The top bit of a product picks the half of the line, and the next five the bit in the word.
    #[inline]
    fn in_lane(lane: usize, hash: u32, probed: &ProbedLanes) -> Self {
        let product = hash.wrapping_mul(MULTIPLIERS[lane]);
        let half = (product >> 31) as usize;
        let bit = (product >> 26) & 31;
        Self { word: lane + LANES * half, mask: probed[lane] << bit }
    }
}

/// The lane of a key's probe. The key's hash picks the rotation.
pub fn lane_of(probe: u32, rotation: usize) -> usize {
    (probe as usize).wrapping_sub(rotation) % LANES
}

/// A key's probes go round the lanes once or, if there are more than eight, twice.
#[derive(Clone, Copy, Debug)]
pub struct ProbeRounds {
    /// The lanes of the last round, written twice over, so that taking a slice rotates them.
    last_round: [u32; 2 * LANES],
    has_two_rounds: bool,
}

impl ProbeRounds {
    pub fn new(probes: u32) -> Self {
        let probes = probes as usize;
        let in_last_round = (probes - 1) % LANES + 1;
        Self {
            last_round: std::array::from_fn(|lane| u32::from(lane % LANES < in_last_round)),
            has_two_rounds: probes > LANES,
        }
    }

    /// Calls `visit` for each round, with that round's half of `hash.high` and its lanes.
    #[inline(always)]
    pub fn for_each(&self, hash: KeyHash, mut visit: impl FnMut(u32, &ProbedLanes)) {
        // The high bits of `hash.low` pick the line, so its low bits are free for the rotation.
        let rotation = hash.low as usize % LANES;
        let rotated = &self.last_round[rotation..];
        let last_round = rotated.first_chunk().expect("a rotation is less than the lanes");

        if self.has_two_rounds {
            visit(hash.high as u32, &[1; LANES]);
            visit((hash.high >> 32) as u32, last_round);
        } else {
            visit(hash.high as u32, last_round);
        }
    }
}
