//! What a store holds at one moment.

use std::collections::BTreeMap;

use super::store::{Bytes, Keyspace};

pub const NEVER: u64 = u64::MAX;

#[derive(Clone, Debug)]
pub struct Stored {
    pub value: Bytes,
    pub expiry_seconds: u64,
}

impl Stored {
    pub fn for_ever(value: Bytes) -> Self {
        Self { value, expiry_seconds: NEVER }
    }

    pub fn is_live(&self, now_seconds: u64) -> bool {
        now_seconds < self.expiry_seconds
    }
}

/// Expired entries stay in it.
pub type Contents = BTreeMap<Bytes, Stored>;

#[derive(Clone)]
pub struct KeyspaceModel {
    pub name: &'static str,
    pub handle: Keyspace,
    pub contents: Contents,
}

impl KeyspaceModel {
    pub fn value(&self, key: &[u8], now_seconds: u64) -> Option<Bytes> {
        let stored = self.contents.get(key)?;
        stored.is_live(now_seconds).then(|| stored.value.clone())
    }
}

#[derive(Clone)]
pub struct Moment {
    /// The default one is first.
    pub keyspaces: Vec<KeyspaceModel>,
    pub now_seconds: u64,
}
