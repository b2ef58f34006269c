//! The flags that select keys by prefix and range.

use std::ffi::OsString;
use std::ops::Bound;

use anyhow::Result;
use skipstone::{Bytes, Iter, Keyspace};

use super::notation::Notation;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Selection {
    /// Only keys that start with this
    #[arg(long)]
    prefix: Option<OsString>,
    /// Only this key and those after it
    #[arg(long, value_name = "KEY")]
    from: Option<OsString>,
    /// Only keys before this one
    #[arg(long, value_name = "KEY")]
    to: Option<OsString>,
}

/// The keys from `start` to before `end`.
pub struct KeyRange {
    pub start: Vec<u8>,
    pub end: Option<Vec<u8>>,
}

impl Selection {
    pub fn range(&self, notation: &Notation) -> Result<KeyRange> {
        let bytes = |flag, argument: &Option<OsString>| {
            argument.as_ref().map(|argument| notation.parse(flag, argument)).transpose()
        };
        let prefix = bytes("--prefix", &self.prefix)?.unwrap_or_default();
        let (from, to) = (bytes("--from", &self.from)?, bytes("--to", &self.to)?);
        let end = to.into_iter().chain(first_key_after(&prefix)).min();
        Ok(KeyRange { start: from.unwrap_or_default().max(prefix), end })
    }

    pub fn iter(&self, keyspace: &Keyspace, notation: &Notation) -> Result<Iter> {
        let range = self.range(notation)?;
        // Unlike a range, a prefix can be answered by prefix filters.
        let is_prefix = self.from.is_none() && self.to.is_none();
        Ok(if is_prefix { keyspace.prefix(range.start) } else { keyspace.range(range.bounds()) })
    }
}

impl KeyRange {
    pub fn bounds(self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
        (Bound::Included(self.start), self.end.map_or(Bound::Unbounded, Bound::Excluded))
    }
}

type Pairs = Box<dyn DoubleEndedIterator<Item = skipstone::Result<(Bytes, Bytes)>>>;

/// With `keys_only`, no value is read, and each is given as empty.
pub fn pairs(entries: Iter, keys_only: bool) -> Pairs {
    if keys_only {
        Box::new(entries.keys().map(|key| Ok((key?, Bytes::new()))))
    } else {
        Box::new(entries)
    }
}

/// The least key above all that start with `prefix`, if there is one.
fn first_key_after(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
