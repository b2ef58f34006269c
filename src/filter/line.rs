//! One cache line of a [`BloomFilter`](super::BloomFilter), and where a key's bits lie in it.
//!
//! A line is eight lanes of 64 bits, and a key's probes go to neighbouring lanes in turn, from a
//! lane that its hash picks. With each probe in a lane of its own, a vector tests eight at once
//! and moves nothing between lanes.

use super::hash::KeyHash;

pub const LINE_BITS: u64 = 512;
pub const LANES: usize = 8;
pub const LANE_BITS: u32 = 64;
pub const MAX_PROBES: u32 = 16;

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

/// Lane `i` is words `i` and `i + 8`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Line(pub [u32; 2 * LANES]);

/// For each lane, 1 if it is probed and 0 if not.
pub type Probed = [u32; LANES];

impl Line {
    /// Sets the bit that `hash` picks in each probed lane.
    #[inline]
    pub fn set(&mut self, hash: u32, probed: &Probed) {
        bits(hash, probed).for_each(|(word, bit)| self.0[word] |= bit);
    }

    /// Tests every lane: stopping at the first clear bit costs more in mispredicted branches.
    // Where it is only the fallback, it stays out of a caller's loop.
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    pub fn all_set(&self, hash: u32, probed: &Probed) -> bool {
        bits(hash, probed).fold(0, |clear, (word, bit)| clear | bit & !self.0[word]) == 0
    }

    pub fn fill(&self) -> f64 {
        self.lane_fills().iter().sum::<f64>() / LANES as f64
    }

    /// The chance that an absent key which comes to this line finds all its bits set.
    pub fn false_positive_rate(&self, probes: u32) -> f64 {
        let fills = self.lane_fills();
        let rate = |turn| (0..probes).map(|probe| fills[lane(probe, turn)]).product::<f64>();
        (0..LANES).map(rate).sum::<f64>() / LANES as f64
    }

    fn lane_fills(&self) -> [f64; LANES] {
        let set_bits = |lane: usize| self.0[lane].count_ones() + self.0[lane + LANES].count_ones();
        std::array::from_fn(|lane| f64::from(set_bits(lane)) / f64::from(LANE_BITS))
    }
}

/// A key's probes go round the lanes once or, if there are more than eight, twice.
#[derive(Clone, Copy, Debug)]
pub struct Rounds {
    /// The lanes of the last round, twice over, so that a slice of it turns them.
    last: [u32; 2 * LANES],
    twice: bool,
}

impl Rounds {
    pub fn new(probes: u32) -> Self {
        let in_last = (probes as usize - 1) % LANES + 1;
        let last = std::array::from_fn(|lane| u32::from(lane % LANES < in_last));
        Self { last, twice: probes as usize > LANES }
    }

    /// Gives each round its half of `hash.high` and its lanes, and tells if all returned true.
    /// The turn comes from the end of `hash.low` that has no say in the choice of line.
    #[inline(always)]
    pub fn all(&self, hash: KeyHash, mut round: impl FnMut(u32, &Probed) -> bool) -> bool {
        let turned = &self.last[hash.low as usize % LANES..];
        let last = turned.first_chunk().expect("a turn is less than the lanes");
        if self.twice {
            round(hash.high as u32, &[1; LANES]) & round((hash.high >> 32) as u32, last)
        } else {
            round(hash.high as u32, last)
        }
    }
}

pub fn lane(probe: u32, turn: usize) -> usize {
    (probe as usize).wrapping_sub(turn) % LANES
}

/// For each lane, a word and the mask of one bit in it, or of none if the lane is not probed.
#[inline]
fn bits(hash: u32, probed: &Probed) -> impl Iterator<Item = (usize, u32)> {
    (0..LANES).map(move |lane| {
        let product = hash.wrapping_mul(MULTIPLIERS[lane]);
        (lane + LANES * (product >> 31) as usize, probed[lane] << (product >> 26 & 31))
    })
}
