//! One write, as a batch, a transaction and the model all take it.

use std::time::Duration;

use super::moment::{Contents, NEVER, Stored};
use super::span::{Bounds, Span};
use super::store::{Bytes, Keyspace, Transaction, WriteBatch};

#[derive(Clone, Debug)]
pub enum Write {
    Put { key: Bytes, value: Bytes, ttl_seconds: Option<u64> },
    Delete(Bytes),
    DeleteRange(Bounds),
}

/// A write, and the name of its keyspace.
#[derive(Clone, Debug)]
pub struct Change {
    pub keyspace: &'static str,
    pub write: Write,
}

macro_rules! add {
    ($write:expr, $target:expr) => {
        match $write {
            Write::Put { key, value, ttl_seconds: None } => $target.put(key, value),
            Write::Put { key, value, ttl_seconds: Some(seconds) } => {
                $target.put_with_ttl(key, value, Duration::from_secs(*seconds))
            }
            Write::Delete(key) => $target.delete(key),
            Write::DeleteRange(bounds) => $target.delete_range(bounds.clone()),
        }
    };
}

impl Write {
    pub fn span(&self) -> Span {
        match self {
            Self::Put { key, .. } | Self::Delete(key) => Span::of_key(key),
            Self::DeleteRange(bounds) => Span::of_bounds(bounds),
        }
    }

    /// With no `keyspace`, the write goes to the one that is given the batch.
    pub fn add_to_batch(&self, batch: &mut WriteBatch, keyspace: Option<&Keyspace>) {
        match keyspace {
            Some(keyspace) => add!(self, batch.keyspace(keyspace)),
            None => add!(self, batch),
        }
    }

    pub fn add_to_transaction(&self, transaction: &mut Transaction, keyspace: &Keyspace) {
        add!(self, transaction.keyspace(keyspace));
    }

    pub fn apply(&self, contents: &mut Contents, now_seconds: u64) {
        match self {
            Self::Put { key, value, ttl_seconds } => {
                let expiry_seconds = ttl_seconds.map_or(NEVER, |ttl| now_seconds + ttl);
                contents.insert(key.clone(), Stored { value: value.clone(), expiry_seconds });
            }
            Self::Delete(key) => {
                contents.remove(key);
            }
            Self::DeleteRange(bounds) => {
                let span = Span::of_bounds(bounds);
                contents.retain(|key, _| !span.contains(key));
            }
        }
    }
}
