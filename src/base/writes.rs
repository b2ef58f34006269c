//! A batch of writes, as the log stores it.

use std::fmt;

use crate::base::encoding::{Decoder, Encode};
use crate::base::entry::{EXPIRY_BYTES, Kind, Time};
use crate::base::error::Malformed;
use crate::base::key::{KeyRange, MAX_BATCH_BYTES, MAX_KEY_BYTES};

/// Never given twice in one store, so a log's writes to a dropped keyspace reach no other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyspaceId(pub u64);

pub const DEFAULT_KEYSPACE: KeyspaceId = KeyspaceId(0);

impl KeyspaceId {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for KeyspaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// These share their numbers with the kinds of entry.
const DELETE_RANGE_TAG: u8 = 4;
const KEYSPACE_TAG: u8 = 7;

/// The most that one write takes beside its key and value, a change of keyspace included.
pub const MAX_WRITE_OVERHEAD: usize = 32;

/// Sends the writes that follow to `keyspace`. A batch starts in the default one.
#[inline]
pub fn encode_keyspace(out: &mut Vec<u8>, keyspace: KeyspaceId) {
    out.push(KEYSPACE_TAG);
    out.put_varint(keyspace.0);
}

/// All of a put but the value itself, which must follow or be detached.
#[inline]
pub fn encode_put(out: &mut Vec<u8>, key: &[u8], value_bytes: usize, expiry: Option<Time>) {
    match expiry {
        None => {
            out.push(Kind::Value as u8);
            out.put_string(key);
            out.put_varint(value_bytes as u64);
        }
        Some(time) => {
            out.push(Kind::Expiring as u8);
            out.put_string(key);
            out.put_varint((EXPIRY_BYTES + value_bytes) as u64);
            out.extend_from_slice(&time.to_le_bytes());
        }
    }
}

#[inline]
pub fn encode_delete(out: &mut Vec<u8>, key: &[u8]) {
    out.push(Kind::Tombstone as u8);
    out.put_string(key);
    out.put_string(&[]);
}

/// The range must not be empty.
pub fn encode_delete_range(out: &mut Vec<u8>, range: &KeyRange) {
    out.push(DELETE_RANGE_TAG);
    range.encode(out);
}

/// Encoded writes that are known to be well formed.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub encoded: &'a [u8],
    /// The values that `encoded` leaves out, in order. They go from wherever their owner has them
    /// to the log and the memtable, with no copy in between.
    pub detached: &'a [DetachedValue<'a>],
    pub deletes_ranges: bool,
}

#[derive(Clone, Copy)]
pub struct DetachedValue<'a> {
    /// Where in the encoded writes it belongs.
    pub offset: usize,
    pub value: &'a [u8],
}

impl<'a> Batch<'a> {
    /// Checks a batch that was read from a log.
    pub fn parse(encoded: &'a [u8]) -> Result<Self, Malformed> {
        let mut batch = Self { encoded, detached: &[], deletes_ranges: false };

        let mut writes = batch.writes();
        while !writes.input.is_empty() {
            let write = writes.decode()?;
            batch.deletes_ranges |= matches!(write.operation, Operation::DeleteRange(_));
        }
        Ok(batch)
    }

    /// Its size in the log.
    #[inline]
    pub fn bytes(&self) -> usize {
        let detached_bytes: usize = self.detached.iter().map(|it| it.value.len()).sum();
        self.encoded.len() + detached_bytes
    }

    /// Gives `visit` the bytes of the whole batch, piece by piece.
    #[inline]
    pub fn for_each_piece<E>(
        &self,
        mut visit: impl FnMut(&'a [u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut start = 0;
        for detached in self.detached {
            visit(&self.encoded[start..detached.offset])?;
            visit(detached.value)?;
            start = detached.offset;
        }

        if start < self.encoded.len() {
            visit(&self.encoded[start..])?;
        }
        Ok(())
    }

    #[inline]
    pub fn writes(&self) -> Writes<'a> {
        self.writes_from(0, DEFAULT_KEYSPACE)
    }

    /// The writes from `offset` on, where they go to `keyspace`. No value before that may be
    /// among the detached ones.
    #[inline]
    pub fn writes_from(&self, offset: usize, keyspace: KeyspaceId) -> Writes<'a> {
        Writes {
            input: Decoder::new(&self.encoded[offset..]),
            encoded_bytes: self.encoded.len(),
            detached: self.detached,
            keyspace,
        }
    }
}

pub struct Write<'a> {
    pub keyspace: KeyspaceId,
    pub operation: Operation<'a>,
}

pub enum Operation<'a> {
    /// A put or a deletion of one key.
    Entry {
        key: &'a [u8],
        kind: Kind,
        payload: Payload<'a>,
    },
    DeleteRange(KeyRange),
}

/// An entry's payload in two pieces, either of which may be empty.
#[derive(Clone, Copy, Default)]
pub struct Payload<'a> {
    pub inline: &'a [u8],
    pub detached: &'a [u8],
}

/// The writes of a batch, in order.
pub struct Writes<'a> {
    input: Decoder<'a>,
    encoded_bytes: usize,
    detached: &'a [DetachedValue<'a>],
    keyspace: KeyspaceId,
}

impl<'a> Writes<'a> {
    #[inline(always)]
    fn decode(&mut self) -> Result<Write<'a>, Malformed> {
        let mut tag = self.input.u8()?;
        while tag == KEYSPACE_TAG {
            self.keyspace = KeyspaceId(self.input.varint()?);
            tag = self.input.u8()?;
        }

        let operation = match tag {
            DELETE_RANGE_TAG => Operation::DeleteRange(KeyRange::decode(&mut self.input)?),
            _ => self.decode_entry(tag)?,
        };
        Ok(Write { keyspace: self.keyspace, operation })
    }

    #[inline(always)]
    fn decode_entry(&mut self, tag: u8) -> Result<Operation<'a>, Malformed> {
        let key = self.input.string()?;
        let payload_bytes = self.input.length()?;
        if key.len() > MAX_KEY_BYTES || payload_bytes > MAX_BATCH_BYTES {
            return Err(Malformed("an entry is over the size limit"));
        }

        let detached = self.take_detached(tag);
        let inline = self.input.bytes(payload_bytes - detached.len())?;
        let kind = Kind::decode(tag, inline)?;
        if kind.is_pointer() {
            return Err(Malformed("a batch holds a pointer"));
        }
        Ok(Operation::Entry { key, kind, payload: Payload { inline, detached } })
    }

    /// The detached value that ends the payload which starts here, if there is one. Only a time
    /// of expiry can lie between the two.
    #[inline(always)]
    fn take_detached(&mut self, tag: u8) -> &'a [u8] {
        let Some((next, rest)) = self.detached.split_first() else { return &[] };

        let payload_start = self.encoded_bytes - self.input.rest().len();
        let expiry_bytes = if tag == Kind::Expiring as u8 { EXPIRY_BYTES } else { 0 };
        if next.offset != payload_start + expiry_bytes {
            return &[];
        }

        self.detached = rest;
        next.value
    }
}

impl<'a> Iterator for Writes<'a> {
    type Item = Write<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.input.is_empty() {
            return None;
        }
        self.decode().ok()
    }
}
