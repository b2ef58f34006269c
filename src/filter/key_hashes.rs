//! The hashes of a new table's keys: whole while they are few, and then at eight bytes each.

use super::hash::KeyHash;

const MAX_WHOLE: usize = 8 << 10;
/// Growing by pieces copies nothing, and leaves the allocator no holes that it cannot fill.
const PIECE_LEN: usize = 8 << 10;

#[derive(Default)]
pub struct KeyHashes {
    whole: Vec<KeyHash>,
    /// The low halves, once there are too many. All pieces but the last are full.
    pieces: Vec<Vec<u64>>,
    count: usize,
}

impl KeyHashes {
    #[inline]
    pub fn push(&mut self, hash: KeyHash) {
        match self.pieces.last_mut() {
            Some(piece) if piece.len() < PIECE_LEN => piece.push(hash.low),
            None if self.count < MAX_WHOLE => self.whole.push(hash),
            _ => self.start_piece(hash),
        }
        self.count += 1;
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// If so, a filter built from them must be asked with [narrowed](KeyHash::narrowed) hashes.
    pub fn are_narrowed(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// Each piece is freed once it has been passed.
    pub fn into_hashes(self) -> impl Iterator<Item = KeyHash> {
        let lows = self.pieces.into_iter().flatten();
        self.whole.into_iter().chain(lows.map(|low| KeyHash { low, high: 0 }.narrowed()))
    }

    #[cold]
    fn start_piece(&mut self, first: KeyHash) {
        let whole = std::mem::take(&mut self.whole);
        let narrow = |hashes: &[KeyHash]| hashes.iter().map(|hash| hash.low).collect();
        self.pieces.extend(whole.chunks(PIECE_LEN).map(narrow));
        self.pieces.push_mut(Vec::with_capacity(PIECE_LEN)).push(first.low);
    }
}

impl FromIterator<KeyHash> for KeyHashes {
    fn from_iter<T: IntoIterator<Item = KeyHash>>(hashes: T) -> Self {
        let mut digests = Self::default();
        hashes.into_iter().for_each(|hash| digests.push(hash));
        digests
    }
}
