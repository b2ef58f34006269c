//! A set of numbers in Elias-Fano coding, which is searched without being unpacked.
//!
//! A number's low bits are stored as they are, in one array. Its high bits name its *bucket*. A
//! second array has, for each bucket in turn, a one for each number in it, and then a zero.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

/// The bits that one load of eight bytes gives, wherever in the first byte they start.
const WINDOW_BITS: u32 = 56;

/// The largest universe in which `count` numbers take `bits` each, which must be 2 or more.
pub fn universe_for(count: usize, bits: f64) -> u64 {
    // Beside its low bits, a number pays for its own one and for its share of the buckets' zeros.
    let low_bits = (bits - 2.0).floor();
    let buckets_per_number = bits - low_bits - 1.0;
    (buckets_per_number * low_bits.exp2() * count as f64) as u64
}

/// Appends the set of `numbers`, which strictly ascend. There must be at least one.
pub fn encode_set(numbers: &[u64], out: &mut Vec<u8>) {
    let last = numbers[numbers.len() - 1];
    let mean_gap = (last / numbers.len() as u64).max(1);
    let low_bits = mean_gap.ilog2().min(WINDOW_BITS) as usize;
    let low_mask = (1 << low_bits) - 1;

    let last_bucket = (last >> low_bits) as usize;
    let mut buckets = vec![0; (last_bucket + numbers.len()).div_ceil(8)];
    let mut lows = vec![0; (numbers.len() * low_bits).div_ceil(8)];
    for (index, number) in numbers.iter().enumerate() {
        let bucket = (number >> low_bits) as usize;
        set_bits(&mut buckets, bucket + index, 1);
        set_bits(&mut lows, index * low_bits, number & low_mask);
    }

    out.push(low_bits as u8);
    out.put_string(&buckets);
    out.extend(lows);
}

/// Ors `bits` into `bytes`, from the bit at `position` on.
fn set_bits(bytes: &mut [u8], position: usize, bits: u64) {
    let shifted = (bits << (position % 8)).to_le_bytes();
    for (byte, new_bits) in bytes[position / 8..].iter_mut().zip(shifted) {
        *byte |= new_bits;
    }
}

/// The [`WINDOW_BITS`] bits from `position` on. Beyond the end they are zeros.
#[inline]
fn window_at(bytes: &[u8], position: u64) -> u64 {
    let Ok(first_byte) = usize::try_from(position / 8) else { return 0 };
    let rest = bytes.get(first_byte..).unwrap_or_default();
    let word = match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rfold(0, |word, &byte| (word << 8) | u64::from(byte)),
    };
    (word >> (position % 8)) & ((1 << WINDOW_BITS) - 1)
}

/// A set that [`encode_set`] wrote, read in place.
pub struct EliasFanoSet<'a> {
    low_bits: u32,
    buckets: &'a [u8],
    lows: &'a [u8],
}

impl<'a> EliasFanoSet<'a> {
    /// The set takes all the rest of `input`.
    #[inline]
    pub fn decode(mut input: Decoder<'a>) -> Result<Self, Malformed> {
        let low_bits = input.u8()?.into();
        let buckets = input.string()?;
        if low_bits > WINDOW_BITS {
            return Err(Malformed("a range filter's slots are too wide"));
        }
        Ok(Self { low_bits, buckets, lows: input.rest() })
    }

    /// Whether the set has a number from `first` to `last`, both included.
    #[inline(always)]
    pub fn has_any(&self, first: u64, last: u64) -> bool {
        // Invariant: `bucket` is the count of the zeros before `position`. So the rest of the
        // bits before it are ones, and their count is the index of the next number.
        let mut bucket = first >> self.low_bits;
        let Some(mut position) = self.start_of_bucket(bucket) else { return false };

        while position < 8 * self.buckets.len() as u64 && bucket <= last >> self.low_bits {
            let zeros = window_at(self.buckets, position).trailing_zeros().min(WINDOW_BITS);
            position += u64::from(zeros);
            bucket += u64::from(zeros);

            let is_at_a_one = zeros < WINDOW_BITS;
            if is_at_a_one {
                let number = (bucket << self.low_bits) | self.low_bits_of(position - bucket);
                if number >= first {
                    return number <= last;
                }
                position += 1;
            }
        }
        false
    }

    #[inline(always)]
    fn low_bits_of(&self, index: u64) -> u64 {
        let window = window_at(self.lows, index * u64::from(self.low_bits));
        window & ((1 << self.low_bits) - 1)
    }

    /// The position just after the first `bucket` zeros, or `None` if there are not so many.
    #[inline(always)]
    fn start_of_bucket(&self, bucket: u64) -> Option<u64> {
        let mut zeros_left = bucket;
        let mut position = 0;

        // Skip whole words, and then whole bytes.
        let (words, _) = self.buckets.as_chunks();
        for word in words {
            let zeros = u64::from_le_bytes(*word).count_zeros().into();
            if zeros_left <= zeros {
                break;
            }
            zeros_left -= zeros;
            position += 64;
        }
        for &byte in &self.buckets[(position / 8) as usize..] {
            let zeros = byte.count_zeros().into();
            if zeros_left <= zeros {
                return Some(position + bits_through_zeros(byte, zeros_left));
            }
            zeros_left -= zeros;
            position += 8;
        }
        None
    }
}

/// How many of the low bits of `byte` it takes to pass `count` zeros. It must have so many.
#[inline(always)]
fn bits_through_zeros(byte: u8, count: u64) -> u64 {
    if count == 0 {
        return 0;
    }
    let mut zeros = !byte;
    for _ in 0..count - 1 {
        // This clears the lowest bit that is set.
        zeros &= zeros - 1;
    }
    u64::from(zeros.trailing_zeros()) + 1
}
