//! A small Bloom filter that can be read while it is filled, with each key's bits in one word.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub struct WordFilter {
    words: Box<[AtomicU64]>,
}

impl WordFilter {
    pub fn with_bytes(bytes: usize) -> Self {
        // Zeroed by the allocator, whose pages cost nothing until they are used.
        Self { words: vec![0; bytes.div_ceil(8).max(1)].into_iter().map(AtomicU64::new).collect() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.words)
    }

    /// Only one thread at a time may insert.
    #[inline]
    pub fn insert(&self, hash: u64) {
        let (word, bits) = self.place(hash);
        word.store(word.load(Relaxed) | bits, Relaxed);
    }

    #[inline]
    pub fn contains(&self, hash: u64) -> bool {
        let (word, bits) = self.place(hash);
        word.load(Relaxed) & bits == bits
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        super::machine::prefetch(self.place(hash).0);
    }

    pub fn clear(&mut self) {
        self.words.fill_with(AtomicU64::default);
    }

    /// The word comes from the hash's high bits, and four bits within it from the low ones.
    #[inline]
    fn place(&self, hash: u64) -> (&AtomicU64, u64) {
        let index = (u128::from(hash) * self.words.len() as u128) >> 64;
        let bits = (0..4).fold(0, |bits, probe| bits | 1 << ((hash >> (6 * probe)) % 64));
        (&self.words[index as usize], bits)
    }
}
