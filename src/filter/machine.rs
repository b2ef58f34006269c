//! What depends on the machine: prefetching, huge pages, and vector instructions.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use super::line::{Line, Probed};

/// Asks the processor to start loading the cache line at `address`.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch changes nothing that can be observed.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks Linux for huge pages, without which each probe of a large filter also misses the TLB.
pub fn prefer_huge_pages<T>(memory: &mut [MaybeUninit<T>]) {
    #[cfg(target_os = "linux")]
    {
        use rustix::mm::{Advice, madvise};
        const PAGE_BYTES: usize = 2 << 20;
        let first = memory.as_mut_ptr().cast::<u8>();
        let skipped = first.addr().wrapping_neg() % PAGE_BYTES;
        let bytes = size_of_val(memory).saturating_sub(skipped) / PAGE_BYTES * PAGE_BYTES;
        if bytes > 0 {
            // SAFETY: the range lies within `memory`, and this advice leaves its contents alone.
            let _ = unsafe { madvise(first.add(skipped).cast(), bytes, Advice::LinuxHugepage) };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = memory;
}

/// The same 64 slots of four Ribbon columns.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct Slots(pub [u64; 4]);

/// The instructions that a filter may use, found once when it is made.
#[derive(Clone, Copy, Debug)]
pub struct Instructions {
    /// True only if the processor has AVX2, BMI2 and POPCNT.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    vector: bool,
}

impl Instructions {
    pub const PORTABLE: Self = Self { vector: false };

    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
            return Self { vector: true };
        }
        Self::PORTABLE
    }

    /// [`Line::set`].
    #[inline]
    pub fn set(self, line: &mut Line, hash: u32, probed: &Probed) {
        #[cfg(target_arch = "x86_64")]
        if self.vector {
            // SAFETY: `detect` found the instructions on this processor.
            return unsafe { avx2::set(line, hash, probed) };
        }
        line.set(hash, probed);
    }

    /// [`Line::all_set`].
    #[inline]
    pub fn all_set(self, line: &Line, hash: u32, probed: &Probed) -> bool {
        #[cfg(target_arch = "x86_64")]
        if self.vector {
            // SAFETY: `detect` found the instructions on this processor.
            return unsafe { avx2::all_set(line, hash, probed) };
        }
        line.all_set(hash, probed)
    }

    /// In bit `c`, the parity of the slots of column `c` that `masks` picks.
    #[inline(always)]
    pub fn parities(self, slots: &[Slots; 3], masks: [u64; 3]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if self.vector {
            // SAFETY: `detect` found the instructions on this processor.
            return unsafe { avx2::parities(slots, masks) };
        }
        (0..4).fold(0, |parities, column| {
            let picked = (0..3).fold(0, |picked, at| picked ^ slots[at].0[column] & masks[at]);
            parities | (picked.count_ones() & 1) << column
        })
    }

    /// Runs safe code. What is inlined into `work` is compiled for these instructions.
    #[inline]
    pub fn run<R>(self, work: impl FnOnce(Self) -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.vector {
            // SAFETY: `detect` found the instructions on this processor.
            return unsafe { avx2::run(work) };
        }
        work(Self::PORTABLE)
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{Instructions, Slots};
    use crate::filter::line::{Line, MULTIPLIERS, Probed};

    #[target_feature(enable = "avx2,bmi2,popcnt")]
    pub fn run<R>(work: impl FnOnce(Instructions) -> R) -> R {
        work(Instructions { vector: true })
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn set(line: &mut Line, hash: u32, probed: &Probed) {
        let ([front, back], (bits, in_back)) = (halves(line), bits(hash, probed));
        let front = _mm256_blendv_ps(_mm256_or_ps(front, bits), front, in_back);
        let back = _mm256_blendv_ps(back, _mm256_or_ps(back, bits), in_back);
        // SAFETY: the sizes are equal, and any bits are a valid line.
        *line = unsafe { transmute::<[__m256; 2], Line>([front, back]) };
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn all_set(line: &Line, hash: u32, probed: &Probed) -> bool {
        let ([front, back], (bits, in_back)) = (halves(line), bits(hash, probed));
        let words = _mm256_blendv_ps(front, back, in_back);
        _mm256_testc_si256(_mm256_castps_si256(words), _mm256_castps_si256(bits)) == 1
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn parities(slots: &[Slots; 3], masks: [u64; 3]) -> u32 {
        // SAFETY: the sizes are equal, and any bits are a valid vector.
        let slots = unsafe { transmute::<[Slots; 3], [__m256i; 3]>(*slots) };
        let pick = |at: usize| _mm256_and_si256(slots[at], _mm256_set1_epi64x(masks[at] as i64));
        let picked = _mm256_xor_si256(_mm256_xor_si256(pick(0), pick(1)), pick(2));
        // Fold each byte into its lowest bit, and add up each column's bytes.
        let folded = _mm256_xor_si256(picked, _mm256_srli_epi64::<4>(picked));
        let folded = _mm256_xor_si256(folded, _mm256_srli_epi64::<2>(folded));
        let folded = _mm256_xor_si256(folded, _mm256_srli_epi64::<1>(folded));
        let sums = _mm256_sad_epu8(folded, _mm256_setzero_si256());
        _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_slli_epi64::<63>(sums))) as u32
    }

    /// For each lane, the mask of its bit, and a sign that is set if that is in the back half.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn bits(hash: u32, probed: &Probed) -> (__m256, __m256) {
        // SAFETY: the sizes are equal, and any bits are a valid vector.
        let [multipliers, probed] =
            unsafe { transmute::<[Probed; 2], [__m256i; 2]>([MULTIPLIERS, *probed]) };
        let products = _mm256_mullo_epi32(_mm256_set1_epi32(hash as i32), multipliers);
        let shifts = _mm256_and_si256(_mm256_srli_epi32::<26>(products), _mm256_set1_epi32(31));
        (_mm256_castsi256_ps(_mm256_sllv_epi32(probed, shifts)), _mm256_castsi256_ps(products))
    }

    #[inline]
    fn halves(line: &Line) -> [__m256; 2] {
        // SAFETY: the sizes are equal, and any bits are a valid vector.
        unsafe { transmute(*line) }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// The twins for lines are compared in `tests/filter_files.rs`.
    #[test]
    fn vector_and_portable_parities_agree() {
        let mut random = StdRng::seed_from_u64(0);
        for _ in 0..10_000 {
            let (slots, masks) = (random.random::<[[u64; 4]; 3]>().map(Slots), random.random());
            let found = Instructions::detect().run(|found| found.parities(&slots, masks));
            assert_eq!(found, Instructions::PORTABLE.parities(&slots, masks));
        }
    }
}
