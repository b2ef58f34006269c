//! Keys and values that are the same in every run.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// Sixteen hex digits. Successive numbers give keys all over the key space, and no two the same.
pub fn key(number: u64) -> String {
    let mixed = (number + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    format!("{:016x}", (mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9))
}

/// A key that `fill` never stores, and that lies among those it does.
pub fn absent_key(number: u64) -> String {
    key(number | 1 << 40)
}

/// Bytes that do not compress, and that differ with `seed`.
pub fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    SmallRng::seed_from_u64(seed).fill_bytes(&mut noise);
    noise
}
