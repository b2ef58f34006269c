//! What depends on the processor: prefetching, and the AVX2 twin of [`Line::contains`].
#![allow(unsafe_code)]

use super::line::Line;

/// Asks the processor to start loading the cache line at `address`.
#[inline]
pub(crate) fn prefetch<T>(address: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch changes nothing that can be observed.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(address).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The code that tests a line, chosen once for each filter.
#[derive(Clone, Copy, Debug)]
pub struct Prober {
    /// Set only if the processor has AVX2.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    avx2: bool,
}

impl Prober {
    pub const PORTABLE: Self = Self { avx2: false };

    pub fn fastest() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Self { avx2: true };
        }
        Self::PORTABLE
    }

    #[inline]
    pub fn contains(self, line: &Line, hash: u64, probes: u32) -> bool {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            // SAFETY: `fastest` found AVX2 on this processor.
            return unsafe { avx2::contains(line, hash, probes) };
        }
        line.contains(hash, probes)
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use crate::filter::line::{Line, MULTIPLIERS, POSITION_SHIFT};

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn contains(line: &Line, hash: u64, probes: u32) -> bool {
        let mut clear = clear_bits(line, hash as u32);
        if probes > 8 {
            clear |= clear_bits(line, (hash >> 32) as u32) << 8;
        }
        clear & ((1 << probes) - 1) == 0
    }

    /// Makes eight probes, and sets bit `i` of the result if probe `i` finds a zero.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn clear_bits(line: &Line, half: u32) -> u32 {
        // SAFETY: the sizes are equal, and any bits are a valid vector of integers.
        let ([front, back], multipliers) = unsafe {
            (transmute::<Line, [__m256i; 2]>(*line), transmute::<[u32; 8], __m256i>(MULTIPLIERS))
        };
        let products = _mm256_mullo_epi32(_mm256_set1_epi32(half as i32), multipliers);
        // A product's sign picks a half of the line, and its next three bits a word of that half.
        let indexes = _mm256_srli_epi32::<28>(products);
        let words = _mm256_castps_si256(_mm256_blendv_ps(
            _mm256_castsi256_ps(_mm256_permutevar8x32_epi32(front, indexes)),
            _mm256_castsi256_ps(_mm256_permutevar8x32_epi32(back, indexes)),
            _mm256_castsi256_ps(products),
        ));
        // A shift by 31 less the bit's number makes it the word's sign.
        let positions = _mm256_srli_epi32::<{ POSITION_SHIFT as i32 }>(products);
        let shifts = _mm256_andnot_si256(positions, _mm256_set1_epi32(31));
        let signs = _mm256_castsi256_ps(_mm256_sllv_epi32(words, shifts));
        _mm256_movemask_ps(signs) as u32 ^ 0xff
    }
}
