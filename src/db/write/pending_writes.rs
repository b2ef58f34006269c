//! The writes of a batch or a transaction, encoded as they come.

use std::ops::Bound;
use std::time::Duration;

use bytes::Bytes;

use crate::base::clock::micros;
use crate::base::entry::{EXPIRY_BYTES, Time};
use crate::base::error::{Error, Result};
use crate::base::key::{KeyRange, MAX_BATCH_BYTES, MAX_KEY_BYTES, check_size, check_sizes};
use crate::base::writes::{
    self, Batch, DEFAULT_KEYSPACE, DetachedValue, KeyspaceId, MAX_WRITE_OVERHEAD,
};
use crate::engine::{WriteSize, Writer};
use crate::tree::KeyspaceRef;

/// Spares a small batch growing several times.
const FIRST_CAPACITY_BYTES: usize = 256;
/// In a transaction, a value of this size gets memory of its own, which its reads can share.
const MIN_SHARED_VALUE_BYTES: usize = 1 << 10;

#[derive(Clone, Default)]
pub struct PendingWrites {
    encoded: Vec<u8>,
    /// The values that `encoded` leaves out, in order.
    shared_values: Vec<SharedValue>,
    shares_values: bool,
    /// Where `encoded` holds a time to live, which becomes a time of expiry at the commit.
    ttl_offsets: Vec<usize>,
    /// The keyspace that the last write named, if it named one.
    last_keyspace: Option<KeyspaceId>,
    /// Where writes that name no keyspace follow others that do.
    unnamed_offsets: Vec<usize>,
    /// The keyspaces that writes have named, by id.
    keyspaces: Vec<KeyspaceRef>,
    count: usize,
    /// Of the keys and values, which is what the limit counts.
    user_bytes: usize,
    has_puts: bool,
    deletes_ranges: bool,
    /// Why a write was left out. The others then cannot be committed.
    refusal: Option<Error>,
}

#[derive(Clone)]
pub struct SharedValue {
    /// Where in the encoded writes it belongs.
    pub offset: usize,
    pub value: Bytes,
}

/// A place between two pending writes.
#[derive(Clone, Copy, Default)]
pub struct Bookmark {
    pub offset: usize,
    /// Where the writes go that follow it.
    pub keyspace: KeyspaceId,
    /// How many shared values come before it.
    pub shared_values: usize,
}

impl PendingWrites {
    /// For writes that may be read before they are committed.
    pub fn readable() -> Self {
        Self { shares_values: true, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn keyspaces(&self) -> &[KeyspaceRef] {
        &self.keyspaces
    }

    /// Fails if a write was over a limit, or there was no memory for it.
    #[inline]
    pub fn check(&self) -> Result<()> {
        match &self.refusal {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    pub fn put(
        &mut self,
        keyspace: Option<&KeyspaceRef>,
        key: &[u8],
        value: &[u8],
        ttl: Option<Duration>,
    ) {
        let is_shared = self.shares_values && value.len() >= MIN_SHARED_VALUE_BYTES;

        self.add(key.len() + value.len(), |this| {
            check_sizes(key, value)?;
            let shared_value = if is_shared { Some(try_copy(value)?) } else { None };
            this.start_write(keyspace, key.len() + if is_shared { 0 } else { value.len() })?;

            writes::encode_put(&mut this.encoded, key, value.len(), ttl.map(micros));
            let offset = this.encoded.len();
            if ttl.is_some() {
                this.ttl_offsets.push(offset - EXPIRY_BYTES);
            }
            match shared_value {
                Some(value) => this.shared_values.push(SharedValue { offset, value }),
                None => this.encoded.extend_from_slice(value),
            }
            this.has_puts = true;
            Ok(())
        });
    }

    pub fn delete(&mut self, keyspace: Option<&KeyspaceRef>, key: &[u8]) {
        self.add(key.len(), |this| {
            check_sizes(key, &[])?;
            this.start_write(keyspace, key.len())?;
            writes::encode_delete(&mut this.encoded, key);
            Ok(())
        });
    }

    pub fn delete_range(
        &mut self,
        keyspace: Option<&KeyspaceRef>,
        start: Bound<&[u8]>,
        end: Bound<&[u8]>,
    ) {
        let bytes_of = |bound: Bound<&[u8]>| match bound {
            Bound::Included(key) | Bound::Excluded(key) => key.len(),
            Bound::Unbounded => 0,
        };
        let bytes = bytes_of(start) + bytes_of(end);

        self.add(bytes, |this| {
            check_size("key", bytes_of(start).max(bytes_of(end)), MAX_KEY_BYTES)?;
            let range = KeyRange::from_bounds::<&[u8]>(&(start, end));
            if !range.is_empty() {
                this.start_write(keyspace, bytes)?;
                writes::encode_delete_range(&mut this.encoded, &range);
                this.deletes_ranges = true;
            }
            Ok(())
        });
    }

    /// Counts a write of so many bytes, and has `encode` add it unless one has been refused.
    #[inline]
    fn add(&mut self, bytes: usize, encode: impl FnOnce(&mut Self) -> Result<()>) {
        self.count += 1;
        self.user_bytes = self.user_bytes.saturating_add(bytes);
        if self.refusal.is_none()
            && let Err(error) = encode(self)
        {
            self.refusal = Some(error);
        }
    }

    /// Makes room for a write of so many `bytes`, and sends it to `keyspace`.
    #[inline(always)]
    fn start_write(&mut self, keyspace: Option<&KeyspaceRef>, bytes: usize) -> Result<()> {
        check_size("batch", self.user_bytes, MAX_BATCH_BYTES)?;
        try_reserve(&mut self.encoded, bytes + MAX_WRITE_OVERHEAD)?;
        if let Some(keyspace) = keyspace {
            self.note_keyspace(keyspace);
        }

        let id = keyspace.map(|keyspace| keyspace.id);
        if id != self.last_keyspace {
            self.last_keyspace = id;
            writes::encode_keyspace(&mut self.encoded, id.unwrap_or(DEFAULT_KEYSPACE));
            if id.is_none() {
                self.unnamed_offsets.push(self.encoded.len());
            }
        }
        Ok(())
    }

    fn note_keyspace(&mut self, keyspace: &KeyspaceRef) {
        // Another store's keyspace may have the same id, and must be found out at the commit.
        let identity = |named: &KeyspaceRef| (named.id, named.opening);
        if let Err(at) = self.keyspaces.binary_search_by_key(&identity(keyspace), identity) {
            self.keyspaces.insert(at, keyspace.clone());
        }
    }

    /// Sends the writes that name no keyspace to `keyspace`, and not to the default one. No value
    /// may be shared, and no write may follow.
    pub fn send_unnamed_to(&mut self, keyspace: &KeyspaceRef) -> Result<()> {
        if keyspace.id == DEFAULT_KEYSPACE || self.encoded.is_empty() {
            return Ok(());
        }
        let mut switch = Vec::new();
        writes::encode_keyspace(&mut switch, keyspace.id);
        self.unnamed_offsets.insert(0, 0);

        let mut encoded = Vec::new();
        try_reserve(&mut encoded, self.encoded.len() + self.unnamed_offsets.len() * switch.len())?;
        let mut copied = 0;
        for &offset in &self.unnamed_offsets {
            encoded.extend_from_slice(&self.encoded[copied..offset]);
            encoded.extend_from_slice(&switch);
            copied = offset;
        }
        encoded.extend_from_slice(&self.encoded[copied..]);
        self.encoded = encoded;

        for offset in &mut self.ttl_offsets {
            let switches_before = self.unnamed_offsets.partition_point(|start| start <= offset);
            *offset += switches_before * switch.len();
        }
        self.note_keyspace(keyspace);
        Ok(())
    }

    pub fn size(&self) -> WriteSize {
        let shared_bytes: usize = self.shared_values.iter().map(|it| it.value.len()).sum();
        WriteSize {
            bytes: self.encoded.len() + shared_bytes,
            writes: self.count,
            only_deletes: !self.has_puts,
        }
    }

    /// Commits the writes through a `writer` that has been admitted for their size. Each time to
    /// live starts now, and so loses nothing to the wait for that.
    pub fn commit(&mut self, writer: &mut Writer<'_>) -> Result<()> {
        if !self.ttl_offsets.is_empty() {
            self.start_ttls(writer.now());
        }

        let detached = detach(&self.shared_values);
        writer.commit(self.batch(&detached), &self.keyspaces, self.size())
    }

    fn start_ttls(&mut self, now: Time) {
        for offset in self.ttl_offsets.drain(..) {
            if let Some(time) = self.encoded[offset..].first_chunk_mut() {
                let ttl = u64::from_le_bytes(*time);
                *time = now.saturating_add(ttl).to_le_bytes();
            }
        }
    }

    /// The place after the last write.
    pub fn bookmark(&self) -> Bookmark {
        Bookmark {
            offset: self.encoded.len(),
            keyspace: self.last_keyspace.unwrap_or(DEFAULT_KEYSPACE),
            shared_values: self.shared_values.len(),
        }
    }

    pub fn shared_values_from(&self, bookmark: Bookmark) -> &[SharedValue] {
        &self.shared_values[bookmark.shared_values..]
    }

    /// Gives `read` the writes from `bookmark` on. Each has its time to live for a time of expiry.
    pub fn read_from<T>(
        &self,
        bookmark: Bookmark,
        read: impl FnOnce(writes::Writes<'_>) -> T,
    ) -> T {
        let detached = detach(self.shared_values_from(bookmark));
        read(self.batch(&detached).writes_from(bookmark.offset, bookmark.keyspace))
    }

    fn batch<'a>(&'a self, detached: &'a [DetachedValue<'a>]) -> Batch<'a> {
        Batch { encoded: &self.encoded, detached, deletes_ranges: self.deletes_ranges }
    }
}

fn detach(values: &[SharedValue]) -> Vec<DetachedValue<'_>> {
    values
        .iter()
        .map(|shared| DetachedValue { offset: shared.offset, value: &shared.value })
        .collect()
}

fn try_copy(value: &[u8]) -> Result<Bytes> {
    let mut copy = Vec::new();
    copy.try_reserve_exact(value.len()).map_err(|_| Error::out_of_memory("a batch"))?;
    copy.extend_from_slice(value);
    Ok(copy.into())
}

#[inline]
fn try_reserve(buffer: &mut Vec<u8>, bytes: usize) -> Result<()> {
    let bytes = if buffer.is_empty() { bytes.max(FIRST_CAPACITY_BYTES) } else { bytes };

    // Doubling a large buffer can fail where growing it by what is needed does not.
    if buffer.try_reserve(bytes).is_err() && buffer.try_reserve_exact(bytes).is_err() {
        return Err(Error::out_of_memory("a batch"));
    }
    Ok(())
}
