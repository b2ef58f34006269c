//! One sample, and the encoding of a list of them.

use bytes::Bytes;

use crate::base::encoding::{Decoder, Encode};
use crate::base::entry::{Entry, Kind, Time};
use crate::base::error::Malformed;
use crate::base::key::{MAX_KEY_BYTES, shared_len};

/// The death of a tombstone, which is dead from the start.
pub const TOMBSTONE_DEATH: Time = 0;
/// The death of a value that does not expire.
pub const NEVER: Time = Time::MAX;

/// A sampled entry. Its key is owned while a table is written, and borrowed when it is read.
#[derive(Clone)]
pub struct Sample<Key> {
    pub key: Key,
    pub death: Time,
}

impl<Key> Sample<Key> {
    pub fn is_tombstone(&self) -> bool {
        self.death == TOMBSTONE_DEATH
    }
}

impl Sample<Bytes> {
    pub fn of(entry: Entry<'_>) -> Self {
        let death = match entry.kind {
            Kind::Tombstone => TOMBSTONE_DEATH,
            _ => entry.expiry().unwrap_or(NEVER),
        };
        Self { key: Bytes::copy_from_slice(entry.key), death }
    }
}

/// A key is stored as what it adds to the one before, so a repeated key costs a few bytes.
pub fn encode(samples: &[Sample<Bytes>]) -> Bytes {
    let mut out = Vec::new();
    let mut previous_key: &[u8] = &[];
    for Sample { key, death } in samples {
        let shared = shared_len(previous_key, key);
        out.put_varint(shared as u64);
        out.put_string(&key[shared..]);
        // Adding one gives the two commonest deaths the shortest numbers.
        out.put_varint(death.wrapping_add(1));
        previous_key = key;
    }
    Bytes::copy_from_slice(&out)
}

/// Gives `visit` each sample in turn.
pub fn decode(encoded: &[u8], mut visit: impl FnMut(Sample<&[u8]>)) -> Result<(), Malformed> {
    let mut input = Decoder::new(encoded);
    let mut key = Vec::new();
    while !input.is_empty() {
        let shared = input.length()?;
        let rest = input.string()?;
        if shared > key.len() || shared + rest.len() > MAX_KEY_BYTES {
            return Err(Malformed("a sampled key does not follow from the one before"));
        }
        key.truncate(shared);
        key.extend_from_slice(rest);

        let death = input.varint()?.wrapping_sub(1);
        visit(Sample { key: &key, death });
    }
    Ok(())
}
