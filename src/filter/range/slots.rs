//! A set of numbers in Elias-Fano coding, asked where it lies.
//!
//! A number's low bits are stored as they are. The rest name its bucket, and each bucket in turn
//! is a one for each of its numbers, and then a zero.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

/// What `bits_at` gives: all that eight bytes hold wherever in the first they start.
const WINDOW_BITS: u32 = 56;

/// The largest universe in which `count` numbers take `bits` each, which must be 2 or more.
pub fn universe_for(count: usize, bits: f64) -> u64 {
    let low_bits = (bits - 2.0).floor();
    ((bits - low_bits - 1.0) * low_bits.exp2() * count as f64) as u64
}

/// Appends the set of `slots`, which strictly ascend. There is at least one.
pub fn encode(slots: &[u64], out: &mut Vec<u8>) {
    let last = slots[slots.len() - 1];
    let low_bits = (last / slots.len() as u64).max(1).ilog2().min(WINDOW_BITS) as usize;
    let mut buckets = vec![0; ((last >> low_bits) as usize + slots.len()).div_ceil(8)];
    let mut lows = vec![0; (slots.len() * low_bits).div_ceil(8)];
    for (at, slot) in slots.iter().enumerate() {
        set_bits(&mut buckets, (slot >> low_bits) as usize + at, 1);
        set_bits(&mut lows, at * low_bits, slot & ((1 << low_bits) - 1));
    }
    out.push(low_bits as u8);
    out.put_string(&buckets);
    out.extend(lows);
}

fn set_bits(bytes: &mut [u8], at: usize, bits: u64) {
    let shifted = (bits << (at % 8)).to_le_bytes();
    bytes[at / 8..].iter_mut().zip(shifted).for_each(|(byte, bits)| *byte |= bits);
}

/// `WINDOW_BITS` bits from bit `at` on. Beyond the end they are zeros.
#[inline]
fn bits_at(bytes: &[u8], at: u64) -> u64 {
    let rest = usize::try_from(at / 8).ok().and_then(|at| bytes.get(at..)).unwrap_or_default();
    let word = match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    word >> (at % 8) & ((1 << WINDOW_BITS) - 1)
}

pub struct SlotSet<'a> {
    low_bits: u32,
    buckets: &'a [u8],
    lows: &'a [u8],
}

impl<'a> SlotSet<'a> {
    #[inline]
    pub fn decode(mut input: Decoder<'a>) -> Result<Self, Malformed> {
        let (low_bits, buckets) = (input.u8()?.into(), input.string()?);
        if low_bits > WINDOW_BITS {
            return Err(Malformed("a range filter's slots are too wide"));
        }
        Ok(Self { low_bits, buckets, lows: input.rest() })
    }

    /// Whether the set has a number from `first` to `last`.
    #[inline(always)]
    pub fn has_any(&self, first: u64, last: u64) -> bool {
        let mut bucket = first >> self.low_bits;
        let Some(mut at) = self.start_of(bucket) else { return false };
        while at < 8 * self.buckets.len() as u64 && bucket <= last >> self.low_bits {
            let empty = bits_at(self.buckets, at).trailing_zeros().min(WINDOW_BITS);
            (at, bucket) = (at + u64::from(empty), bucket + u64::from(empty));
            if empty < WINDOW_BITS {
                let lows = bits_at(self.lows, (at - bucket) * u64::from(self.low_bits));
                let slot = bucket << self.low_bits | lows & ((1 << self.low_bits) - 1);
                if slot >= first {
                    return slot <= last;
                }
                at += 1;
            }
        }
        false
    }

    /// The bit after so many zeros, unless no number lies that far up.
    #[inline(always)]
    fn start_of(&self, bucket: u64) -> Option<u64> {
        let (mut zeros_left, mut at) = (bucket, 0);
        for word in self.buckets.as_chunks().0 {
            let zeros = u64::from_le_bytes(*word).count_zeros().into();
            if zeros_left <= zeros {
                break;
            }
            (zeros_left, at) = (zeros_left - zeros, at + 64);
        }
        for &byte in &self.buckets[(at / 8) as usize..] {
            let zeros = byte.count_zeros().into();
            if zeros_left <= zeros {
                let Some(earlier) = zeros_left.checked_sub(1) else { return Some(at) };
                let zeros = (0..earlier).fold(!byte, |zeros, _| zeros & (zeros - 1));
                return Some(at + u64::from(zeros.trailing_zeros()) + 1);
            }
            (zeros_left, at) = (zeros_left - zeros, at + 8);
        }
        None
    }
}
