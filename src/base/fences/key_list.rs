//! Ascending keys under prefix compression: each is kept as what it adds to the one before.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::shared_len;

/// The keys from which fences are built.
///
/// Its memory follows the bytes that it is given or reads, however long the keys that they stand
/// for. So a small damaged file cannot make it large.
#[derive(Default)]
pub struct KeyList {
    keys: Vec<CompressedKey>,
    /// What each key adds to the one before, end to end.
    suffixes: Vec<u8>,
    last_key: Vec<u8>,
}

struct CompressedKey {
    /// How many leading bytes it shares with the key before. It shares no more than these.
    shared: u32,
    /// Where its suffix ends in `suffixes`.
    suffix_end: u32,
}

impl KeyList {
    /// The most bytes that `read` takes keys from. It keeps every count within 32 bits.
    pub const MAX_BYTES: usize = u32::MAX as usize / 2;

    /// Appends `key` to a stored list whose last key is `previous`, and updates `previous`.
    pub fn write(out: &mut Vec<u8>, previous: &mut Vec<u8>, key: &[u8]) {
        let shared = shared_len(previous, key);
        out.put_varint(shared as u64);
        out.put_string(&key[shared..]);
        key.clone_into(previous);
    }

    /// Adds a key that `write` stored.
    pub fn read(&mut self, input: &mut Decoder<'_>) -> Result<(), Malformed> {
        let shared = input.length()?;
        let suffix = input.string()?;
        self.push_untrusted(shared, suffix)
    }

    /// Adds a key that is stored as a plain string.
    pub fn read_whole(&mut self, input: &mut Decoder<'_>) -> Result<(), Malformed> {
        let key = input.string()?;
        let shared = shared_len(&self.last_key, key);
        self.push_untrusted(shared, &key[shared..])
    }

    /// Adds a key that is not below the last.
    pub fn push(&mut self, key: &[u8]) {
        let shared = shared_len(&self.last_key, key);
        self.push_suffix(shared, &key[shared..]);
    }

    /// The length of the last key.
    pub fn last_len(&self) -> usize {
        self.last_key.len()
    }

    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    /// How many leading bytes the key at `index` shares with the one before.
    pub(super) fn shared(&self, index: usize) -> usize {
        self.keys[index].shared as usize
    }

    /// The key at `index`, from byte `depth` on. That byte must not be among those that it shares.
    pub(super) fn suffix_from(&self, index: usize, depth: usize) -> &[u8] {
        let start = if index == 0 { 0 } else { self.keys[index - 1].suffix_end as usize };
        let end = self.keys[index].suffix_end as usize;
        let suffix = &self.suffixes[start..end];
        &suffix[depth - self.shared(index)..]
    }

    /// Adds a key from a file. It must be above the last, and share exactly `shared` bytes with it.
    fn push_untrusted(&mut self, shared: usize, suffix: &[u8]) -> Result<(), Malformed> {
        // A key that has ended compares as `None`, which is below every byte.
        let is_above = self.keys.is_empty() || suffix.first() > self.last_key.get(shared);
        if shared > self.last_key.len() || !is_above {
            return Err(Malformed("a list of keys is out of order"));
        }
        if suffix.len() > Self::MAX_BYTES - self.suffixes.len() {
            return Err(Malformed("a list of keys is too long"));
        }

        self.push_suffix(shared, suffix);
        Ok(())
    }

    fn push_suffix(&mut self, shared: usize, suffix: &[u8]) {
        self.last_key.truncate(shared);
        self.last_key.extend_from_slice(suffix);

        self.suffixes.extend_from_slice(suffix);
        let suffix_end = self.suffixes.len() as u32;
        self.keys.push(CompressedKey { shared: shared as u32, suffix_end });
    }
}
