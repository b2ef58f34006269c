//! Which slots a key's equation is about.
//!
//! Keys are sharded into segments that are solved apart. A small system needs few spare slots,
//! fits the processor's cache, and is cheap to try again with another seed.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::filter::hash::{KeyHash, fold, reduce};

/// The slots that one equation spans, which is also the slots in a block.
pub(super) const ROW_SLOTS: usize = 128;
const SEED_BITS: u32 = 16;
/// Small enough that no size derived from it overflows, with 32 columns.
const MAX_SLOTS: usize = usize::MAX >> if usize::BITS > 32 { SEED_BITS } else { 3 };

/// The directory of a filter's segments, which lie end to end in each column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RibbonLayout {
    /// Each segment's first slot above its seed, and then the end of the last segment.
    bounds: Box<[u64]>,
}

/// A segment's size, at least [`ROW_SLOTS`], and the seed with which it was solved.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub slots: usize,
    pub seed: u16,
}

/// What a key demands: in column `c`, the slots that `coefficients` picks from `start` on have
/// the parity of bit `c` of `results`.
pub(super) struct Equation {
    pub start: usize,
    pub coefficients: u128,
    pub results: u32,
}

impl Segment {
    /// All of an equation comes from one mix, so keys that collide in it never contradict.
    #[inline]
    pub fn equation(self, digest: u64) -> Equation {
        let salt = u64::from(self.seed).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mix = (digest ^ salt).wrapping_mul(0xbb67_ae85_84ca_a73b);
        let (low, high) = (fold(mix, 0x3c6e_f372_fe94_f82b), fold(mix, 0xa54f_f53a_5f1d_36f1));
        Equation {
            start: reduce(mix, (self.slots - ROW_SLOTS + 1) as u64) as usize,
            coefficients: u128::from(high) << 64 | u128::from(low | 1),
            results: mix as u32,
        }
    }
}

/// The segment that a key belongs to, and the 64 bits that stand for the key there.
#[inline]
pub(super) fn shard(hash: KeyHash, segments: usize) -> (usize, u64) {
    (reduce(hash.high, segments as u64) as usize, hash.low ^ hash.high.rotate_left(32))
}

impl RibbonLayout {
    pub(super) fn new(segments: &[Segment]) -> Self {
        let mut bounds = Vec::with_capacity(segments.len() + 1);
        let mut first_slot = 0;
        for segment in segments {
            bounds.push(first_slot << SEED_BITS | u64::from(segment.seed));
            first_slot += segment.slots as u64;
        }
        bounds.push(first_slot << SEED_BITS);
        Self { bounds: bounds.into() }
    }

    /// The 128-slot blocks in a column. The block after any equation's first is one of them.
    pub fn blocks(&self) -> usize {
        self.first_slot(self.segments()) / ROW_SLOTS + 1
    }

    pub fn column_bytes(&self) -> usize {
        self.blocks() * ROW_SLOTS / 8
    }

    /// The size of the directory.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.bounds)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.segments() as u64);
        for segment in (0..self.segments()).map(|index| self.segment(index)) {
            out.put_varint(segment.slots as u64);
            out.put_varint(segment.seed.into());
        }
    }

    /// The caller checks [`Self::column_bytes`] against the bytes it really has.
    pub fn decode(input: &mut Decoder) -> Result<Self, Malformed> {
        const INVALID: Malformed = Malformed("a Ribbon filter's segments are out of range");
        let mut segments = Vec::new();
        let mut slots_left = MAX_SLOTS;
        for _ in 0..input.varint()? {
            let slots = input.length()?;
            let seed = input.varint()?.try_into().map_err(|_| INVALID)?;
            if !(ROW_SLOTS..=slots_left).contains(&slots) {
                return Err(INVALID);
            }
            slots_left -= slots;
            segments.push(Segment { slots, seed });
        }
        if segments.is_empty() { Err(INVALID) } else { Ok(Self::new(&segments)) }
    }

    /// A key's equation, with `start` counted from the beginning of a column.
    #[inline]
    pub(super) fn equation(&self, hash: KeyHash) -> Equation {
        let (index, digest) = shard(hash, self.segments());
        let equation = self.segment(index).equation(digest);
        Equation { start: self.first_slot(index) + equation.start, ..equation }
    }

    #[inline]
    fn segments(&self) -> usize {
        self.bounds.len() - 1
    }

    #[inline]
    fn segment(&self, index: usize) -> Segment {
        let slots = self.first_slot(index + 1) - self.first_slot(index);
        Segment { slots, seed: self.bounds[index] as u16 }
    }

    #[inline]
    fn first_slot(&self, index: usize) -> usize {
        (self.bounds[index] >> SEED_BITS) as usize
    }
}
