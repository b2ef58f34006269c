//! A cheap checksum of what an engine returns.

use crate::engine::Entry;

/// A sum of byte strings that depends on their order, cheap enough to take on the clock.
///
/// It reads each string's length, its last word and a word of every 64 bytes. So an engine that
/// only lends a pointer into a mapped file still has to bring the whole value from memory.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Digest(u64);

impl Digest {
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        let mut digest = Self::default();
        digest.add(bytes);
        digest
    }

    #[inline]
    pub fn add(&mut self, bytes: &[u8]) {
        let (words, _) = bytes.as_chunks::<8>();
        let sampled_words = words.iter().step_by(8).chain(bytes.last_chunk());
        let sum = sampled_words.fold(bytes.len() as u64, |sum, word| {
            sum.rotate_left(1).wrapping_add(u64::from_le_bytes(*word))
        });

        self.0 = (self.0.rotate_left(29) ^ sum).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    #[inline]
    pub fn add_entry(&mut self, key: &[u8], value: &[u8]) {
        self.add(key);
        self.add(value);
    }

    pub fn of_entries<'a>(entries: impl Iterator<Item = &'a Entry<'a>>) -> Self {
        let mut digest = Self::default();
        for (key, value) in entries {
            digest.add_entry(key, value);
        }
        digest
    }
}
