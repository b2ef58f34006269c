//! What is stored under a key.

use bytes::{Buf, Bytes};

use crate::base::error::Malformed;

/// Microseconds since 1970, UTC.
pub type Time = u64;

/// The length of the time that starts the payload of an expiring entry.
pub const EXPIRY_BYTES: usize = 8;

/// What an entry's payload means. The numbers are those on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The payload is the value.
    Value = 1,
    /// The key is deleted, and the payload is empty.
    Tombstone = 2,
    /// The payload is the time of expiry, then the value.
    Expiring = 3,
    /// The payload says where a large value lies. Only tables have these.
    Pointer = 5,
    /// The payload is the time of expiry, then a pointer.
    ExpiringPointer = 6,
}

impl Kind {
    #[inline]
    pub fn expires(self) -> bool {
        matches!(self, Self::Expiring | Self::ExpiringPointer)
    }

    #[inline]
    pub fn is_pointer(self) -> bool {
        matches!(self, Self::Pointer | Self::ExpiringPointer)
    }

    #[inline]
    pub fn decode(tag: u8, payload: &[u8]) -> Result<Self, Malformed> {
        match tag {
            1 => Ok(Self::Value),
            2 => Ok(Self::Tombstone),
            3 if payload.len() >= EXPIRY_BYTES => Ok(Self::Expiring),
            5 => Ok(Self::Pointer),
            6 if payload.len() >= EXPIRY_BYTES => Ok(Self::ExpiringPointer),
            _ => Err(Malformed("an entry is of no known kind")),
        }
    }
}

/// A key and what is stored under it, borrowed from a memtable or a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub key: &'a [u8],
    pub kind: Kind,
    pub payload: &'a [u8],
}

impl<'a> Entry<'a> {
    pub fn value(key: &'a [u8], value: &'a [u8]) -> Self {
        Self { key, kind: Kind::Value, payload: value }
    }

    pub fn tombstone(key: &'a [u8]) -> Self {
        Self { key, kind: Kind::Tombstone, payload: &[] }
    }

    #[inline]
    pub fn expiry(&self) -> Option<Time> {
        if !self.kind.expires() {
            return None;
        }
        let time = self.payload.first_chunk()?;
        Some(Time::from_le_bytes(*time))
    }

    /// The payload without any time of expiry: a value, or a pointer to one.
    #[inline]
    pub fn body(&self) -> &'a [u8] {
        let start = if self.kind.expires() { EXPIRY_BYTES } else { 0 };
        &self.payload[start..]
    }

    /// The body, unless it is deleted or expired. Only an expiring entry asks the time.
    #[inline]
    pub fn live_value(&self, now: impl FnOnce() -> Time) -> Option<&'a [u8]> {
        match self.kind {
            Kind::Value | Kind::Pointer => Some(self.payload),
            Kind::Tombstone => None,
            Kind::Expiring | Kind::ExpiringPointer => {
                let is_live = now() < self.expiry()?;
                if is_live { Some(self.body()) } else { None }
            }
        }
    }

    /// This entry with an empty value and the same expiry. It must not be a pointer.
    pub fn without_value(self) -> Self {
        let expiry_bytes = self.payload.len() - self.body().len();
        Self { payload: &self.payload[..expiry_bytes], ..self }
    }

    pub fn to_record(self) -> Record {
        Record { kind: self.kind, payload: Bytes::copy_from_slice(self.payload) }
    }
}

/// What a lookup found, which ends the search even if it is a deletion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    kind: Kind,
    payload: Bytes,
}

impl Record {
    pub const DELETED: Self = Self { kind: Kind::Tombstone, payload: Bytes::new() };

    pub fn is_deletion(&self) -> bool {
        self.kind == Kind::Tombstone
    }

    #[inline]
    pub fn is_pointer(&self) -> bool {
        self.kind.is_pointer()
    }

    /// The value, if it is one that needs neither the time nor a read. Otherwise the record.
    #[inline]
    pub fn into_plain_value(self) -> Result<Bytes, Self> {
        if self.kind == Kind::Value { Ok(self.payload) } else { Err(self) }
    }

    pub fn expiry(&self) -> Option<Time> {
        Entry { key: &[], kind: self.kind, payload: &self.payload }.expiry()
    }

    #[inline]
    pub fn into_live_value(self, now: impl FnOnce() -> Time) -> Option<Bytes> {
        let Self { kind, mut payload } = self;
        let entry = Entry { key: &[], kind, payload: &payload };
        let value_len = entry.live_value(now)?.len();

        // The value is the end of the payload, after any time of expiry.
        payload.advance(payload.len() - value_len);
        Some(payload)
    }
}
