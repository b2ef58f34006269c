//! One cache line of a [`BloomFilter`](super::BloomFilter), and where a key's bits lie in it.

pub const LINE_BITS: u64 = 512;
pub const MAX_PROBES: u32 = 16;

/// The fractional parts of the square roots of the first eight primes, made odd.
pub const MULTIPLIERS: [u32; 8] = [
    0x6a09_e667,
    0xbb67_ae85,
    0x3c6e_f373,
    0xa54f_f53b,
    0x510e_527f,
    0x9b05_688d,
    0x1f83_d9ab,
    0x5be0_cd19,
];

/// A product's leading nine bits are a position in the line.
pub const POSITION_SHIFT: u32 = 23;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Line(pub [u32; 16]);

impl Line {
    #[inline]
    pub fn insert(&mut self, hash: u64, probes: u32) {
        for_each_position(hash, probes, |bit| self.0[bit / 32] |= 1 << (bit % 32));
    }

    /// Tests every probe: stopping at the first clear bit costs more in mispredicted branches.
    pub fn contains(&self, hash: u64, probes: u32) -> bool {
        let mut all = 1;
        for_each_position(hash, probes, |bit| all &= self.0[bit / 32] >> (bit % 32));
        all == 1
    }

    pub fn set_bits(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }
}

/// The first eight probes come from the low half of `hash`, the rest from the high half.
#[inline]
fn for_each_position(hash: u64, probes: u32, mut visit: impl FnMut(usize)) {
    for (half, probes) in [(hash as u32, probes), ((hash >> 32) as u32, probes.saturating_sub(8))] {
        for multiplier in MULTIPLIERS.into_iter().take(probes as usize) {
            visit((half.wrapping_mul(multiplier) >> POSITION_SHIFT) as usize);
        }
    }
}
