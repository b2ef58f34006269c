//! What depends on the machine: prefetching, huge pages, and vector instructions.
//!
//! All of the filters' unsafe code is here. Each vector routine has a portable twin that gives the
//! same answers, and tests compare the two.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use super::line::{Line, ProbedLanes};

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
pub(crate) fn prefer_huge_pages<T>(memory: &mut [MaybeUninit<T>]) {
    #[cfg(target_os = "linux")]
    {
        use rustix::mm::{Advice, madvise};
        const HUGE_PAGE_BYTES: usize = 2 << 20;

        // The advice covers the whole huge pages that lie within the memory.
        let start = memory.as_mut_ptr().cast::<u8>();
        let bytes_to_boundary = start.addr().wrapping_neg() % HUGE_PAGE_BYTES;
        let pages = size_of_val(memory).saturating_sub(bytes_to_boundary) / HUGE_PAGE_BYTES;
        if pages > 0 {
            let first_page = start.wrapping_add(bytes_to_boundary).cast();
            // A refusal costs only speed, so it is ignored.
            // SAFETY: the range lies within `memory`, and this advice leaves its contents alone.
            let _ = unsafe { madvise(first_page, pages * HUGE_PAGE_BYTES, Advice::LinuxHugepage) };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = memory;
}

/// The same 64 slots of four Ribbon columns, which together fill one vector.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct ColumnWords {
    pub by_column: [u64; 4],
}

/// The instructions that a filter may use, found once when it is made.
#[derive(Clone, Copy, Debug)]
pub struct Instructions {
    /// True only if the processor has AVX2, BMI2 and POPCNT. The unsafe calls below rest on that.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    has_avx2: bool,
}

impl Instructions {
    pub const PORTABLE: Self = Self { has_avx2: false };

    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
            return Self { has_avx2: true };
        }
        Self::PORTABLE
    }

    /// Does what [`Line::set`] does.
    #[inline]
    pub fn set(self, line: &mut Line, hash: u32, probed: &ProbedLanes) {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            // SAFETY: `detect` found the instructions on this processor.
            unsafe { avx2::set(line, hash, probed) };
            return;
        }
        line.set(hash, probed);
    }

    /// Does what [`Line::all_set`] does.
    #[inline]
    pub fn all_set(self, line: &Line, hash: u32, probed: &ProbedLanes) -> bool {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            // SAFETY: `detect` found the instructions on this processor.
            return unsafe { avx2::all_set(line, hash, probed) };
        }
        line.all_set(hash, probed)
    }

    /// Returns in bit `c` the parity of the slots of column `c` that `masks` picks. Each mask
    /// goes with the element of `words` that has the same index.
    #[inline(always)]
    pub fn parities(self, words: &[ColumnWords; 3], masks: [u64; 3]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            // SAFETY: `detect` found the instructions on this processor.
            return unsafe { avx2::parities(words, masks) };
        }

        let mut parities = 0;
        for column in 0..4 {
            let pick = |index: usize| words[index].by_column[column] & masks[index];
            let picked = pick(0) ^ pick(1) ^ pick(2);
            parities |= (picked.count_ones() & 1) << column;
        }
        parities
    }

    /// Runs safe code. Whatever is inlined into `work` is compiled for these instructions.
    #[inline]
    pub fn run<R>(self, work: impl FnOnce(Self) -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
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

    use super::{ColumnWords, Instructions};
    use crate::filter::line::{Line, MULTIPLIERS, ProbedLanes};

    /// A line as two vectors. They are typed as floats, because only floats can be blended by
    /// the sign of each 32 bits.
    #[repr(C)]
    struct Halves {
        front: __m256,
        back: __m256,
    }

    /// The bit that a hash picks in each lane.
    struct Probes {
        /// For each lane, the mask of its bit, or zero if the lane is not probed.
        masks: __m256,
        /// For each lane, a sign that is set if its bit lies in the back half.
        in_back: __m256,
    }

    #[target_feature(enable = "avx2,bmi2,popcnt")]
    pub fn run<R>(work: impl FnOnce(Instructions) -> R) -> R {
        work(Instructions { has_avx2: true })
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn set(line: &mut Line, hash: u32, probed: &ProbedLanes) {
        let Halves { front, back } = halves(line);
        let Probes { masks, in_back } = probes(hash, probed);
        let changed = Halves {
            front: _mm256_blendv_ps(_mm256_or_ps(front, masks), front, in_back),
            back: _mm256_blendv_ps(back, _mm256_or_ps(back, masks), in_back),
        };
        // SAFETY: the sizes are equal, and any bits are a valid line.
        *line = unsafe { transmute::<Halves, Line>(changed) };
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn all_set(line: &Line, hash: u32, probed: &ProbedLanes) -> bool {
        let Halves { front, back } = halves(line);
        let Probes { masks, in_back } = probes(hash, probed);
        let words = _mm256_blendv_ps(front, back, in_back);
        _mm256_testc_si256(_mm256_castps_si256(words), _mm256_castps_si256(masks)) == 1
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn parities(words: &[ColumnWords; 3], masks: [u64; 3]) -> u32 {
        // SAFETY: the sizes are equal, and any bits are a valid vector.
        let words = unsafe { transmute::<[ColumnWords; 3], [__m256i; 3]>(*words) };
        let pick =
            |index: usize| _mm256_and_si256(words[index], _mm256_set1_epi64x(masks[index] as i64));
        let picked = _mm256_xor_si256(_mm256_xor_si256(pick(0), pick(1)), pick(2));

        // Fold each byte's parity into its lowest bit.
        let folded = _mm256_xor_si256(picked, _mm256_srli_epi64::<4>(picked));
        let folded = _mm256_xor_si256(folded, _mm256_srli_epi64::<2>(folded));
        let folded = _mm256_xor_si256(folded, _mm256_srli_epi64::<1>(folded));

        // Add up each column's bytes. The lowest bit of the sum is the column's parity.
        let sums = _mm256_sad_epu8(folded, _mm256_setzero_si256());
        let parities_as_signs = _mm256_castsi256_pd(_mm256_slli_epi64::<63>(sums));
        _mm256_movemask_pd(parities_as_signs) as u32
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn probes(hash: u32, probed: &ProbedLanes) -> Probes {
        let products = _mm256_mullo_epi32(_mm256_set1_epi32(hash as i32), vector(MULTIPLIERS));
        let bits = _mm256_and_si256(_mm256_srli_epi32::<26>(products), _mm256_set1_epi32(31));
        let masks = _mm256_sllv_epi32(vector(*probed), bits);
        Probes { masks: _mm256_castsi256_ps(masks), in_back: _mm256_castsi256_ps(products) }
    }

    #[inline]
    fn halves(line: &Line) -> Halves {
        // SAFETY: the sizes are equal, and any bits are a valid vector.
        unsafe { transmute(*line) }
    }

    #[inline]
    fn vector(words: [u32; 8]) -> __m256i {
        // SAFETY: the sizes are equal, and any bits are a valid vector.
        unsafe { transmute(words) }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// The twins for lines are compared in `tests/filter_files.rs`.
    #[test]
    fn vector_and_portable_parities_agree() {
        let detected = Instructions::detect();
        if !detected.has_avx2 {
            // The test harness would capture `eprintln!`.
            let notice = "skipped: no AVX2, so the filters' vector code is not tested";
            writeln!(std::io::stderr(), "{notice}").unwrap();
            return;
        }

        let mut rng = StdRng::seed_from_u64(0);
        for _ in 0..10_000 {
            let words = std::array::from_fn(|_| ColumnWords { by_column: rng.random() });
            let masks = rng.random();
            let by_vector = detected.run(|instructions| instructions.parities(&words, masks));
            assert_eq!(by_vector, Instructions::PORTABLE.parities(&words, masks));
        }
    }
}
