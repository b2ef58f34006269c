//! Writes that take effect together, in the encoding that the log stores.

use std::fmt;
use std::ops::RangeBounds;
use std::time::Duration;

use crate::encoding::{Decoder, Encode};
use crate::entry::{EXPIRY_BYTES, Entry, Kind, Time, micros};
use crate::error::{Error, Malformed, Result};
use crate::key::{KeyRange, MAX_BATCH_BYTES, MAX_KEY_BYTES, check_size, check_sizes};

/// Follows the tags of the entry kinds.
const DELETE_RANGE_TAG: u8 = 4;

/// Writes that [`Db::write`](crate::Db::write) applies in order, all or none.
///
/// A key, value or batch over its limit makes that call fail, and nothing is written.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let mut batch = skipstone::WriteBatch::new();
/// batch.put("to", "100");
/// batch.delete("from");
/// db.write(batch)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct WriteBatch {
    encoded: Vec<u8>,
    writes: usize,
    user_bytes: usize,
    /// Where `encoded` holds a time to live, which becomes a time of expiry at commit.
    ttl_offsets: Vec<usize>,
    refused: Option<Error>,
}

impl WriteBatch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stores `value` under `key`.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let (key, value) = (key.as_ref(), value.as_ref());
        if self.admit(check_sizes(key, value), key.len() + value.len()) {
            encode_entry(&mut self.encoded, Entry::value(key, value));
        }
    }

    /// Stores `value` under `key` until `ttl` after the batch is written.
    pub fn put_with_ttl(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, ttl: Duration) {
        let (key, value) = (key.as_ref(), value.as_ref());
        if self.admit(check_sizes(key, value), key.len() + value.len()) {
            encode_entry_start(&mut self.encoded, Kind::Expiring, key, EXPIRY_BYTES + value.len());
            self.ttl_offsets.push(self.encoded.len());
            self.encoded.extend_from_slice(&micros(ttl).to_le_bytes());
            self.encoded.extend_from_slice(value);
        }
    }

    /// Deletes `key`.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        let key = key.as_ref();
        if self.admit(check_sizes(key, &[]), key.len()) {
            encode_entry(&mut self.encoded, Entry::tombstone(key));
        }
    }

    /// Deletes every key in `range`. The bounds have the same limit as keys.
    pub fn delete_range<K: AsRef<[u8]>, R: RangeBounds<K>>(&mut self, range: R) {
        use std::ops::Bound::{Excluded, Included, Unbounded};
        let [start, end] = [range.start_bound(), range.end_bound()].map(|bound| match bound {
            Included(key) | Excluded(key) => key.as_ref().len(),
            Unbounded => 0,
        });
        if self.admit(check_size("key", start.max(end), MAX_KEY_BYTES), start + end) {
            let range = KeyRange::from_bounds(&range);
            if !range.is_empty() {
                self.encoded.push(DELETE_RANGE_TAG);
                range.encode(&mut self.encoded);
            }
        }
    }

    /// How many writes have been added.
    pub fn len(&self) -> usize {
        self.writes
    }

    /// Whether no write has been added.
    pub fn is_empty(&self) -> bool {
        self.writes == 0
    }

    /// Counts a write, and says whether it is within the limits and worth copying.
    fn admit(&mut self, sizes: Result<()>, bytes: usize) -> bool {
        self.writes += 1;
        self.user_bytes = self.user_bytes.saturating_add(bytes);
        if self.refused.is_none() {
            self.refused = sizes.and(check_size("batch", self.user_bytes, MAX_BATCH_BYTES)).err();
        }
        self.refused.is_none()
    }

    pub(crate) fn into_encoded(mut self, now: impl FnOnce() -> Time) -> Result<Vec<u8>> {
        if let Some(error) = self.refused {
            return Err(error);
        }
        let now = if self.ttl_offsets.is_empty() { 0 } else { now() };
        for offset in self.ttl_offsets {
            if let Some(time) = self.encoded[offset..].first_chunk_mut() {
                *time = u64::from_le_bytes(*time).saturating_add(now).to_le_bytes();
            }
        }
        Ok(self.encoded)
    }
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.writes).finish_non_exhaustive()
    }
}

#[inline]
pub fn encode_entry(out: &mut Vec<u8>, entry: Entry<'_>) {
    encode_entry_start(out, entry.kind, entry.key, entry.payload.len());
    out.extend_from_slice(entry.payload);
}

#[inline]
fn encode_entry_start(out: &mut Vec<u8>, kind: Kind, key: &[u8], payload_len: usize) {
    out.push(kind as u8);
    out.put_string(key);
    out.put_varint(payload_len as u64);
}

/// One write of an encoded batch.
pub enum Write<'a> {
    Entry(Entry<'a>),
    DeleteRange(KeyRange),
}

impl<'a> Write<'a> {
    #[inline]
    pub fn decode(input: &mut Decoder<'a>) -> Result<Self, Malformed> {
        let tag = input.u8()?;
        if tag == DELETE_RANGE_TAG {
            return KeyRange::decode(input).map(Self::DeleteRange);
        }
        let (key, payload) = (input.string()?, input.string()?);
        if key.len() > MAX_KEY_BYTES || payload.len() > MAX_BATCH_BYTES {
            return Err(Malformed("an entry is over the size limit"));
        }
        Ok(Self::Entry(Entry { key, kind: Kind::decode(tag, payload)?, payload }))
    }
}
