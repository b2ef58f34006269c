//! A batch of writes, as the log stores it.

use crate::base::encoding::{Decoder, Encode};
use crate::base::entry::{EXPIRY_BYTES, Kind, Time};
use crate::base::error::Malformed;
use crate::base::key::{KeyRange, MAX_BATCH_BYTES, MAX_KEY_BYTES};

/// Never given twice in one store, so a log's writes to a dropped keyspace reach no other.
pub type KeyspaceId = u64;
pub const DEFAULT_KEYSPACE: KeyspaceId = 0;

/// These share their numbers with the kinds of entry.
const DELETE_RANGE_TAG: u8 = 4;
const KEYSPACE_TAG: u8 = 7;

/// The most that one write takes beside its key and value, a change of keyspace included.
pub const MAX_WRITE_OVERHEAD: usize = 32;

/// A batch in two parts, of which the second is the last value or is empty. So a single value
/// goes from the caller to the log and the memtable with no copy in between.
pub type Encoded<'a> = [&'a [u8]; 2];

/// Sends the writes that follow to `keyspace`. A batch starts in the default one.
#[inline]
pub fn encode_keyspace(out: &mut Vec<u8>, keyspace: KeyspaceId) {
    out.push(KEYSPACE_TAG);
    out.put_varint(keyspace);
}

/// All of a put but the value itself, which must follow.
#[inline]
pub fn encode_put(out: &mut Vec<u8>, key: &[u8], value_bytes: usize, expiry: Option<Time>) {
    out.push(if expiry.is_some() { Kind::Expiring } else { Kind::Value } as u8);
    out.put_string(key);
    out.put_varint((value_bytes + expiry.map_or(0, |_| EXPIRY_BYTES)) as u64);
    expiry.inspect(|time| out.extend_from_slice(&time.to_le_bytes()));
}

#[inline]
pub fn encode_delete(out: &mut Vec<u8>, key: &[u8]) {
    encode_entry(out, key, Kind::Tombstone, &[]);
}

#[inline]
pub fn encode_entry(out: &mut Vec<u8>, key: &[u8], kind: Kind, payload: &[u8]) {
    out.push(kind as u8);
    out.put_string(key);
    out.put_string(payload);
}

/// The range must not be empty.
pub fn encode_delete_range(out: &mut Vec<u8>, range: &KeyRange) {
    out.push(DELETE_RANGE_TAG);
    range.encode(out);
}

pub enum Write<'a> {
    Entry { key: &'a [u8], kind: Kind, payload: [&'a [u8]; 2] },
    DeleteRange(KeyRange),
}

/// The writes of a batch, each with its keyspace. It must not be used after an error.
pub struct Writes<'a> {
    input: Decoder<'a>,
    last_value: &'a [u8],
    keyspace: KeyspaceId,
}

impl<'a> Writes<'a> {
    #[inline]
    pub fn new([head, last_value]: Encoded<'a>) -> Self {
        Self { input: Decoder::new(head), last_value, keyspace: DEFAULT_KEYSPACE }
    }

    #[inline(always)]
    fn decode(&mut self) -> Result<(KeyspaceId, Write<'a>), Malformed> {
        let (input, mut last_value) = (&mut self.input, &[][..]);
        let mut tag = input.u8()?;
        while tag == KEYSPACE_TAG {
            (self.keyspace, tag) = (input.varint()?, input.u8()?);
        }
        if tag == DELETE_RANGE_TAG {
            return Ok((self.keyspace, Write::DeleteRange(KeyRange::decode(input)?)));
        }
        let (key, payload_bytes) = (input.string()?, input.length()?);
        if key.len() > MAX_KEY_BYTES || payload_bytes > MAX_BATCH_BYTES {
            return Err(Malformed("an entry is over the size limit"));
        }
        if payload_bytes == input.rest().len() + self.last_value.len() {
            last_value = self.last_value;
        }
        let payload = [input.bytes(payload_bytes - last_value.len())?, last_value];
        match Kind::decode(tag, payload[0])? {
            kind if kind.is_pointer() => Err(Malformed("a batch holds a pointer")),
            kind => Ok((self.keyspace, Write::Entry { key, kind, payload })),
        }
    }
}

impl<'a> Iterator for Writes<'a> {
    type Item = Result<(KeyspaceId, Write<'a>), Malformed>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        (!self.input.is_empty()).then(|| self.decode())
    }
}
