//! Ascending keys, each kept as what it adds to the one before.

use std::ops::Range;

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::shared_len;

/// It takes memory for the bytes that it is given or reads, however long the keys that they spell.
#[derive(Default)]
pub struct KeyList {
    /// For each key, all the bytes that it shares with the one before, and where its suffix ends.
    keys: Vec<(u32, u32)>,
    suffixes: Vec<u8>,
    last: Vec<u8>,
}

impl KeyList {
    /// The most bytes that `read` takes keys from. It keeps every count within 32 bits.
    pub const MAX_BYTES: usize = u32::MAX as usize / 2;

    /// Appends `key` to a stored list whose last key is `previous`, and makes it the last.
    pub fn write(out: &mut Vec<u8>, previous: &mut Vec<u8>, key: &[u8]) {
        let shared = shared_len(previous, key);
        out.put_varint(shared as u64);
        out.put_string(&key[shared..]);
        key.clone_into(previous);
    }

    /// Adds a key that `write` stored.
    pub fn read(&mut self, input: &mut Decoder<'_>) -> Result<(), Malformed> {
        let shared = input.length()?;
        self.push_above(shared, input.string()?)
    }

    /// Adds a key that is stored as a plain string.
    pub fn read_whole(&mut self, input: &mut Decoder<'_>) -> Result<(), Malformed> {
        let key = input.string()?;
        let shared = shared_len(&self.last, key);
        self.push_above(shared, &key[shared..])
    }

    /// Adds a key from untrusted bytes. It must be above the last, and share just `shared` with it.
    fn push_above(&mut self, shared: usize, suffix: &[u8]) -> Result<(), Malformed> {
        let is_above = self.keys.is_empty() || suffix.first() > self.last.get(shared);
        if shared > self.last.len() || !is_above {
            return Err(Malformed("a list of keys is out of order"));
        }
        if suffix.len() > Self::MAX_BYTES - self.suffixes.len() {
            return Err(Malformed("a list of keys is too long"));
        }
        self.push_suffix(shared, suffix);
        Ok(())
    }

    /// Adds a key that is not below the last.
    pub fn push(&mut self, key: &[u8]) {
        let shared = shared_len(&self.last, key);
        self.push_suffix(shared, &key[shared..]);
    }

    pub fn last_len(&self) -> usize {
        self.last.len()
    }

    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(super) fn shared(&self, at: usize) -> usize {
        self.keys[at].0 as usize
    }

    /// Key `at` from byte `depth` on, which must not be among those that it shares.
    pub(super) fn rest_of(&self, at: usize, depth: usize) -> &[u8] {
        &self.suffixes[self.suffix(at)][depth - self.shared(at)..]
    }

    fn suffix(&self, at: usize) -> Range<usize> {
        at.checked_sub(1).map_or(0, |before| self.keys[before].1 as usize)..self.keys[at].1 as usize
    }

    fn push_suffix(&mut self, shared: usize, suffix: &[u8]) {
        self.last.truncate(shared);
        self.last.extend_from_slice(suffix);
        self.suffixes.extend_from_slice(suffix);
        self.keys.push((shared as u32, self.suffixes.len() as u32));
    }
}
