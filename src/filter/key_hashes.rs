//! The hashes of a new table's keys, kept until the table's filter is built.
//!
//! The first few thousand are kept whole. If more come, all of them are cut down to their low
//! halves, which halves the memory that a large table's builder needs.

use super::hash::KeyHash;

const MAX_WHOLE_HASHES: usize = 8 << 10;
/// Growing by chunks copies nothing, and leaves the allocator no holes that it cannot fill.
const CHUNK_LEN: usize = 8 << 10;

/// Invariant: `whole` or `chunks` is empty, and all chunks but the last are full.
#[derive(Default)]
pub struct KeyHashes {
    whole: Vec<KeyHash>,
    /// The low halves of the hashes, once there are too many to keep whole.
    chunks: Vec<Vec<u64>>,
    count: usize,
}

impl KeyHashes {
    #[inline]
    pub fn push(&mut self, hash: KeyHash) {
        match self.chunks.last_mut() {
            Some(chunk) if chunk.len() < CHUNK_LEN => chunk.push(hash.low),
            None if self.count < MAX_WHOLE_HASHES => self.whole.push(hash),
            _ => self.push_to_new_chunk(hash),
        }
        self.count += 1;
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether only the low halves were kept. If so, a filter built from them must be probed with
    /// [narrowed](KeyHash::narrowed) hashes.
    pub fn are_narrowed(&self) -> bool {
        !self.chunks.is_empty()
    }

    /// Yields the hashes in the order that they came, and frees each chunk once it is passed.
    pub fn into_hashes(self) -> impl Iterator<Item = KeyHash> {
        let low_halves = self.chunks.into_iter().flatten();
        let narrowed = low_halves.map(|low| KeyHash { low, high: 0 }.narrowed());
        self.whole.into_iter().chain(narrowed)
    }

    #[cold]
    fn push_to_new_chunk(&mut self, hash: KeyHash) {
        // The first time, the hashes that were kept whole are narrowed too.
        let whole = std::mem::take(&mut self.whole);
        for hashes in whole.chunks(CHUNK_LEN) {
            self.chunks.push(hashes.iter().map(|hash| hash.low).collect());
        }

        let mut chunk = Vec::with_capacity(CHUNK_LEN);
        chunk.push(hash.low);
        self.chunks.push(chunk);
    }
}

impl FromIterator<KeyHash> for KeyHashes {
    fn from_iter<T: IntoIterator<Item = KeyHash>>(hashes: T) -> Self {
        let mut collected = Self::default();
        for hash in hashes {
            collected.push(hash);
        }
        collected
    }
}
