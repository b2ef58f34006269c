//! A small Bloom filter that can be read while it is filled.
//!
//! All of a key's bits lie in one word, so one atomic load or store does for a key.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::machine::prefetch;

const PROBES: u32 = 4;
/// The bits of a hash that it takes to pick one bit of a word.
const HASH_BITS_PER_PROBE: u32 = 6;

pub struct WordFilter {
    words: Box<[AtomicU64]>,
}

impl WordFilter {
    pub fn with_bytes(bytes: usize) -> Self {
        let word_count = bytes.div_ceil(8).max(1);
        // The allocator zeroes plain integers, and their pages cost nothing until they are used.
        let zeros = vec![0; word_count];
        Self { words: zeros.into_iter().map(AtomicU64::new).collect() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.words)
    }

    /// Only one thread at a time may insert.
    #[inline]
    pub fn insert(&self, hash: u64) {
        let word = self.word_of(hash);
        word.store(word.load(Relaxed) | mask_of(hash), Relaxed);
    }

    #[inline]
    pub fn contains(&self, hash: u64) -> bool {
        let word = self.word_of(hash);
        let mask = mask_of(hash);
        word.load(Relaxed) & mask == mask
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(self.word_of(hash));
    }

    pub fn clear(&mut self) {
        self.words.fill_with(AtomicU64::default);
    }

    /// The high bits of a hash pick the word.
    #[inline]
    fn word_of(&self, hash: u64) -> &AtomicU64 {
        let index = (u128::from(hash) * self.words.len() as u128) >> 64;
        &self.words[index as usize]
    }
}

/// The low bits of a hash pick the bits within the word.
#[inline]
fn mask_of(hash: u64) -> u64 {
    let mut mask = 0;
    for probe in 0..PROBES {
        let bit = (hash >> (HASH_BITS_PER_PROBE * probe)) % 64;
        mask |= 1 << bit;
    }
    mask
}
