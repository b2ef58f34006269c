//! Values that are worked out from their keys, so that any answer can be checked.

use crate::filter::scramble;

/// Fills `value` with incompressible bytes that depend on `key` alone.
#[inline]
pub fn fill_value(key: impl AsRef<[u8]>, value: &mut [u8]) {
    let mut generator = WordGenerator::for_key(key.as_ref());
    let (words, tail) = value.as_chunks_mut();

    for word in words {
        *word = generator.next_word();
    }
    tail.copy_from_slice(&generator.next_word()[..tail.len()]);
}

/// Whether [`fill_value`] gives `value` for `key`. The length is the caller's to check.
#[inline]
pub fn is_value(key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> bool {
    let mut generator = WordGenerator::for_key(key.as_ref());
    let (words, tail) = value.as_ref().as_chunks();

    for word in words {
        if *word != generator.next_word() {
            return false;
        }
    }
    generator.next_word().starts_with(tail)
}

/// Gives the bytes of a key's value, eight at a time.
struct WordGenerator {
    counter: u64,
}

impl WordGenerator {
    #[inline]
    fn for_key(key: &[u8]) -> Self {
        let mut hash = key.len() as u64;
        for chunk in key.chunks(8) {
            let word = chunk.iter().fold(0, |word, &byte| (word << 8) | u64::from(byte));
            hash = scramble(hash ^ word);
        }
        Self { counter: hash }
    }

    #[inline]
    fn next_word(&mut self) -> [u8; 8] {
        self.counter = self.counter.wrapping_add(1);
        scramble(self.counter).to_le_bytes()
    }
}
