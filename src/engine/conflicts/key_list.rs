//! Keys and ranges of any keyspaces, packed end to end.

use crate::base::encoding::{Decoder, Encode};
use crate::base::key::KeyRange;
use crate::base::writes::KeyspaceId;

pub enum Keys<'a> {
    One(&'a [u8]),
    Range(KeyRange),
}

pub struct Item<'a> {
    pub keyspace: KeyspaceId,
    pub keys: Keys<'a>,
}

/// Each item starts with twice its keyspace's id, plus one if it is a range.
pub fn push_key(list: &mut Vec<u8>, keyspace: KeyspaceId, key: &[u8]) {
    list.put_varint(2 * keyspace.0);
    list.put_string(key);
}

/// The range must not be empty.
pub fn push_range(list: &mut Vec<u8>, keyspace: KeyspaceId, range: &KeyRange) {
    list.put_varint(2 * keyspace.0 + 1);
    range.encode(list);
}

pub fn items(list: &[u8]) -> impl Iterator<Item = Item<'_>> {
    let mut input = Decoder::new(list);
    std::iter::from_fn(move || {
        let tag = input.varint().ok()?;
        let keys = match tag % 2 {
            0 => Keys::One(input.string().ok()?),
            _ => Keys::Range(KeyRange::decode(&mut input).ok()?),
        };
        Some(Item { keyspace: KeyspaceId(tag / 2), keys })
    })
}
