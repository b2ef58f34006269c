//! Which slots a key's equation is about.
//!
//! Keys are sharded into segments that are solved apart. A small system needs few spare slots,
//! fits the processor's cache, and is cheap to try again with another seed.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::filter::hash::{KeyHash, fold, reduce};

/// The slots that one equation spans. Columns are cut into *blocks* of this many slots too, so an
/// equation lies within two neighbouring blocks.
pub(super) const RIBBON_WIDTH: usize = 128;
const SEED_BITS: u32 = 16;
/// Small enough that no size derived from it overflows, with 32 columns.
const MAX_SLOTS: usize = if usize::BITS > 32 { usize::MAX >> SEED_BITS } else { usize::MAX >> 3 };

/// What a key demands of the filter: in column `c`, the slots that `coefficients` picks from
/// `start` on have the parity of bit `c` of `results`.
pub(super) struct Equation {
    pub start: usize,
    pub coefficients: u128,
    pub results: u32,
}

/// The segment that a key belongs to, and the 64 bits that stand for the key there.
pub(super) struct ShardedKey {
    pub segment: usize,
    pub digest: u64,
}

impl ShardedKey {
    #[inline]
    pub fn new(hash: KeyHash, segment_count: usize) -> Self {
        Self {
            segment: reduce(hash.high, segment_count as u64) as usize,
            digest: hash.low ^ hash.high.rotate_left(32),
        }
    }
}

/// A segment's size, at least [`RIBBON_WIDTH`], and the seed with which it was solved.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub slots: usize,
    pub seed: u16,
}

impl Segment {
    /// A key's equation, with `start` counted from the beginning of the segment.
    ///
    /// All of it comes from one 64-bit mix, so keys that collide in that never contradict.
    #[inline]
    pub fn equation(self, digest: u64) -> Equation {
        let salt = u64::from(self.seed).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mix = (digest ^ salt).wrapping_mul(0xbb67_ae85_84ca_a73b);

        // The first coefficient is always 1, so that every equation does involve its start.
        let low = fold(mix, 0x3c6e_f372_fe94_f82b) | 1;
        let high = fold(mix, 0xa54f_f53a_5f1d_36f1);
        let possible_starts = self.slots - RIBBON_WIDTH + 1;
        Equation {
            start: reduce(mix, possible_starts as u64) as usize,
            coefficients: (u128::from(high) << 64) | u128::from(low),
            results: mix as u32,
        }
    }
}

/// A segment's first slot and its seed, packed so that a probe loads one word for both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct SegmentStart(u64);

impl SegmentStart {
    fn new(first_slot: u64, seed: u16) -> Self {
        Self((first_slot << SEED_BITS) | u64::from(seed))
    }

    #[inline]
    fn first_slot(self) -> usize {
        (self.0 >> SEED_BITS) as usize
    }

    #[inline]
    fn seed(self) -> u16 {
        self.0 as u16
    }
}

/// The directory of a filter's segments, which lie end to end in each column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RibbonLayout {
    /// One for each segment, and then one for the end of the last.
    starts: Box<[SegmentStart]>,
}

impl RibbonLayout {
    pub(super) fn new(segments: &[Segment]) -> Self {
        let mut starts = Vec::with_capacity(segments.len() + 1);
        let mut first_slot = 0;
        for segment in segments {
            starts.push(SegmentStart::new(first_slot, segment.seed));
            first_slot += segment.slots as u64;
        }
        starts.push(SegmentStart::new(first_slot, 0));
        Self { starts: starts.into() }
    }

    /// The blocks in a column. There are enough that the block after any equation's first exists.
    pub fn blocks(&self) -> usize {
        let slots = self.starts[self.segment_count()].first_slot();
        slots / RIBBON_WIDTH + 1
    }

    pub fn column_bytes(&self) -> usize {
        self.blocks() * RIBBON_WIDTH / 8
    }

    /// The size of the directory.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.starts)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.segment_count() as u64);
        for index in 0..self.segment_count() {
            let segment = self.segment(index);
            out.put_varint(segment.slots as u64);
            out.put_varint(segment.seed.into());
        }
    }

    /// The caller must check [`Self::column_bytes`] against the bytes that it really has.
    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        const OUT_OF_RANGE: Malformed = Malformed("a Ribbon filter's segments are out of range");

        let segment_count = input.varint()?;
        if segment_count == 0 {
            return Err(OUT_OF_RANGE);
        }

        let mut segments = Vec::new();
        let mut slots_left = MAX_SLOTS;
        for _ in 0..segment_count {
            let slots = input.length()?;
            let seed = u16::try_from(input.varint()?).map_err(|_| OUT_OF_RANGE)?;
            if !(RIBBON_WIDTH..=slots_left).contains(&slots) {
                return Err(OUT_OF_RANGE);
            }
            slots_left -= slots;
            segments.push(Segment { slots, seed });
        }
        Ok(Self::new(&segments))
    }

    /// A key's equation, with `start` counted from the beginning of a column.
    #[inline]
    pub(super) fn equation(&self, hash: KeyHash) -> Equation {
        let key = ShardedKey::new(hash, self.segment_count());
        let mut equation = self.segment(key.segment).equation(key.digest);
        equation.start += self.starts[key.segment].first_slot();
        equation
    }

    #[inline]
    fn segment_count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    fn segment(&self, index: usize) -> Segment {
        let end = self.starts[index + 1];
        let start = self.starts[index];
        Segment { slots: end.first_slot() - start.first_slot(), seed: start.seed() }
    }
}
