//! What a repair tells its caller.

use bytes::Bytes;

use crate::base::error::Error;

/// What a repair saved, and what it could not.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Salvage {
    /// The entries that were copied, with tombstones and values that had been overwritten.
    pub entries: u64,
    /// Where the new store may differ from the old. Every key outside these is as it was.
    pub losses: Vec<Loss>,
}

/// A range of keys of which some writes may have been lost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loss {
    /// The name of the keyspace, which is empty for the default one.
    pub keyspace: String,
    /// The first key of the range.
    pub start: Bytes,
    /// The first key after the range, or `None` if it has no end.
    pub end: Option<Bytes>,
    /// Whether keys in it may have gone back to older values, deleted ones too. If not, they
    /// are either right or missing.
    pub may_be_older: bool,
    /// The damage behind it.
    pub cause: Error,
}
