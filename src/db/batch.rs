//! Writes that take effect together.

use std::fmt;
use std::ops::Bound;
use std::time::Duration;

use super::keyspace::Keyspace;
use crate::base::entry::{EXPIRY_BYTES, Time, micros};
use crate::base::error::{Error, Result};
use crate::base::key::{KeyRange, MAX_BATCH_BYTES, MAX_KEY_BYTES, check_size, check_sizes};
use crate::base::writes::{self, DEFAULT_KEYSPACE, KeyspaceId, MAX_WRITE_OVERHEAD, Write, Writes};
use crate::engine::Batch;
use crate::tree::KeyspaceRef;

/// Writes that [`Db::write`](crate::Db::write) applies in order, all or none, in any keyspaces.
///
/// A key, value or batch over its limit makes that call fail, and nothing is written.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let audit = db.keyspace("audit")?;
/// let mut batch = skipstone::WriteBatch::new();
/// batch.put("to", "100");
/// batch.delete("from");
/// batch.keyspace(&audit).put("2031-04-02", "moved 100");
/// db.write(batch)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct WriteBatch {
    encoded: Vec<u8>,
    /// The keyspace of the last write in `encoded`.
    current: KeyspaceId,
    /// Those that writes have named, by id.
    keyspaces: Vec<KeyspaceRef>,
    writes: usize,
    user_bytes: usize,
    has_puts: bool,
    /// Where `encoded` holds a time to live, which becomes a time of expiry at commit.
    ttl_offsets: Vec<usize>,
    refused: Option<Error>,
}

/// The way to one keyspace within a batch, from [`WriteBatch::keyspace`].
#[derive(Debug)]
pub struct BatchKeyspace<'a>(Target<'a>);

/// A batch, and the keyspace that a write names, if any.
#[derive(Debug)]
pub(super) struct Target<'a>(pub &'a mut WriteBatch, pub Option<&'a KeyspaceRef>);

/// The public methods of a type whose `target` method gives a [`Target`].
macro_rules! batch_methods {
    () => {
        /// Stores `value` under `key`.
        pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
            self.target().put(key.as_ref(), value.as_ref(), None);
        }

        /// Stores `value` under `key` until `ttl` after the commit.
        pub fn put_with_ttl(
            &mut self,
            key: impl AsRef<[u8]>,
            value: impl AsRef<[u8]>,
            ttl: std::time::Duration,
        ) {
            self.target().put(key.as_ref(), value.as_ref(), Some(ttl));
        }

        /// Deletes `key`.
        pub fn delete(&mut self, key: impl AsRef<[u8]>) {
            self.target().delete(key.as_ref());
        }

        /// Deletes every key in `range`. The bounds have the same limit as keys.
        pub fn delete_range<K: AsRef<[u8]>, R: std::ops::RangeBounds<K>>(&mut self, range: R) {
            self.target().delete_range((
                range.start_bound().map(K::as_ref),
                range.end_bound().map(K::as_ref),
            ));
        }
    };
}
pub(super) use batch_methods;

impl WriteBatch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    batch_methods!();

    /// The way to add writes for `keyspace`.
    pub fn keyspace<'a>(&'a mut self, keyspace: &'a Keyspace) -> BatchKeyspace<'a> {
        BatchKeyspace(Target(self, Some(&keyspace.id)))
    }

    /// How many writes have been added.
    pub fn len(&self) -> usize {
        self.writes
    }

    /// Whether no write has been added.
    pub fn is_empty(&self) -> bool {
        self.writes == 0
    }

    fn target(&mut self) -> Target<'_> {
        Target(self, None)
    }

    /// Commits the batch. The writes that name no keyspace go to `keyspace`.
    pub(super) fn commit_to(mut self, keyspace: &Keyspace) -> Result<()> {
        self.finish(|| keyspace.now())?;
        if keyspace.id.id != DEFAULT_KEYSPACE {
            self.redirect(&keyspace.id)?;
        }
        keyspace.engine.lock_writer()?.commit(&self.as_batch())
    }

    /// Fails if a write was refused, and turns each time to live into a time of expiry.
    pub(super) fn finish(&mut self, now: impl FnOnce() -> Time) -> Result<()> {
        self.refused.take().map_or(Ok(()), Err)?;
        if !self.ttl_offsets.is_empty() {
            set_expiries(&mut self.encoded, self.ttl_offsets.drain(..), now());
        }
        Ok(())
    }

    pub(super) fn as_batch(&self) -> Batch<'_> {
        Batch {
            encoded: [&self.encoded, &[]],
            writes: self.writes,
            keyspaces: &self.keyspaces,
            only_deletes: !self.has_puts,
        }
    }

    /// The writes since `mark`, as a batch that is committed at `now`. It moves `mark` to the end.
    pub(super) fn since(&self, mark: &mut (usize, KeyspaceId), now: Time) -> Vec<u8> {
        let ((start, keyspace), mut batch) =
            (std::mem::replace(mark, (self.encoded.len(), self.current)), Vec::new());
        if start < self.encoded.len() {
            writes::encode_keyspace(&mut batch, keyspace);
            let (head, offsets) = (
                batch.len(),
                &self.ttl_offsets[self.ttl_offsets.partition_point(|&at| at < start)..],
            );
            batch.extend_from_slice(&self.encoded[start..]);
            set_expiries(&mut batch[head..], offsets.iter().map(|offset| offset - start), now);
        }
        batch
    }

    fn redirect(&mut self, keyspace: &KeyspaceRef) -> Result<()> {
        if self.keyspaces.first().is_some_and(|named| named.id == DEFAULT_KEYSPACE) {
            return Err(Error::invalid(
                "a batch that names the default keyspace must be given to the store's own `write`",
            ));
        }
        let mut encoded = Vec::new();
        reserve(
            &mut encoded,
            self.encoded.len().saturating_add(self.writes.saturating_mul(MAX_WRITE_OVERHEAD)),
        )?;
        for (id, write) in Writes::new([&self.encoded, &[]]).flatten() {
            writes::encode_keyspace(
                &mut encoded,
                if id == DEFAULT_KEYSPACE { keyspace.id } else { id },
            );
            match write {
                Write::Entry { key, kind, payload } => {
                    writes::encode_entry(&mut encoded, key, kind, payload[0])
                }
                Write::DeleteRange(range) => writes::encode_delete_range(&mut encoded, &range),
            }
        }
        self.encoded = encoded;
        self.keyspaces.push(keyspace.clone());
        Ok(())
    }
}

impl BatchKeyspace<'_> {
    batch_methods!();

    fn target(&mut self) -> Target<'_> {
        Target(self.0.0, self.0.1)
    }
}

impl Target<'_> {
    pub fn put(mut self, key: &[u8], value: &[u8], ttl: Option<Duration>) {
        if self.admit(check_sizes(key, value), key.len() + value.len()) {
            let batch = self.switch();
            writes::encode_put(&mut batch.encoded, key, value.len(), ttl.map(micros));
            batch.ttl_offsets.extend(ttl.map(|_| batch.encoded.len() - EXPIRY_BYTES));
            batch.encoded.extend_from_slice(value);
            batch.has_puts = true;
        }
    }

    pub fn delete(mut self, key: &[u8]) {
        if self.admit(check_sizes(key, &[]), key.len()) {
            writes::encode_delete(&mut self.switch().encoded, key);
        }
    }

    pub fn delete_range(mut self, bounds: (Bound<&[u8]>, Bound<&[u8]>)) {
        let [start, end] = [bounds.0, bounds.1].map(|bound| match bound {
            Bound::Included(key) | Bound::Excluded(key) => key.len(),
            Bound::Unbounded => 0,
        });
        if self.admit(check_size("key", start.max(end), MAX_KEY_BYTES), start + end) {
            let range = KeyRange::from_bounds::<&[u8]>(&bounds);
            if !range.is_empty() {
                writes::encode_delete_range(&mut self.switch().encoded, &range);
            }
        }
    }

    /// Counts a write, and says whether it is within the limits and there is memory for it.
    #[inline]
    fn admit(&mut self, sizes: Result<()>, bytes: usize) -> bool {
        let batch = &mut *self.0;
        batch.writes += 1;
        batch.user_bytes = batch.user_bytes.saturating_add(bytes);
        if batch.refused.is_none() {
            let within = sizes.and(check_size("batch", batch.user_bytes, MAX_BATCH_BYTES));
            batch.refused =
                within.and_then(|()| reserve(&mut batch.encoded, bytes + MAX_WRITE_OVERHEAD)).err();
        }
        batch.refused.is_none()
    }

    /// Sends the next write to the target's keyspace.
    #[inline]
    fn switch(&mut self) -> &mut WriteBatch {
        let Self(batch, keyspace) = self;
        if let Some(keyspace) = keyspace {
            // Another store's keyspace may have the same id, and must be found out at the commit.
            let place = |named: &KeyspaceRef| (named.id, named.opening);
            if let Err(at) = batch.keyspaces.binary_search_by_key(&place(keyspace), place) {
                batch.keyspaces.insert(at, keyspace.clone());
            }
        }
        let id = keyspace.map_or(DEFAULT_KEYSPACE, |keyspace| keyspace.id);
        if std::mem::replace(&mut batch.current, id) != id {
            writes::encode_keyspace(&mut batch.encoded, id);
        }
        batch
    }
}

/// Doubling a large buffer can fail where growing it by what is needed does not.
#[inline]
fn reserve(buffer: &mut Vec<u8>, bytes: usize) -> Result<()> {
    /// Spares a small batch growing several times.
    const FIRST_BYTES: usize = 256;
    let bytes = if buffer.is_empty() { bytes.max(FIRST_BYTES) } else { bytes };
    let reserved = buffer.try_reserve(bytes).or_else(|_| buffer.try_reserve_exact(bytes));
    reserved.map_err(|_| Error::out_of_memory("a batch"))
}

fn set_expiries(encoded: &mut [u8], ttl_offsets: impl Iterator<Item = usize>, now: Time) {
    for offset in ttl_offsets {
        if let Some(time) = encoded[offset..].first_chunk_mut() {
            *time = u64::from_le_bytes(*time).saturating_add(now).to_le_bytes();
        }
    }
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.writes).finish_non_exhaustive()
    }
}
