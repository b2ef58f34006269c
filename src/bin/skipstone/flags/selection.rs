//! The flags that select keys by prefix and range.

use std::ffi::OsString;
use std::ops::Bound;

use anyhow::Result;
use skipstone::{Bytes, Iter, Keyspace};

use super::notation::Notation;

/// The flags `--prefix`, `--from` and `--to`. A key must satisfy all that are given.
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
    /// The selected keys, as one range.
    pub fn range(&self, notation: &Notation) -> Result<KeyRange> {
        let mut range = KeyRange { start: Vec::new(), end: None };

        if let Some(prefix) = &self.prefix {
            range.start = notation.parse("--prefix", prefix)?;
            range.end = first_key_after(&range.start);
        }
        if let Some(from) = &self.from {
            let from = notation.parse("--from", from)?;
            range.start = range.start.max(from);
        }
        if let Some(to) = &self.to {
            let to = notation.parse("--to", to)?;
            range.end = match range.end {
                Some(end) => Some(end.min(to)),
                None => Some(to),
            };
        }
        Ok(range)
    }

    /// Scans the selected keys of `keyspace`.
    pub fn iter(&self, keyspace: &Keyspace, notation: &Notation) -> Result<Iter> {
        let range = self.range(notation)?;

        // Unlike a range, a prefix can be answered by prefix filters.
        let is_prefix = self.from.is_none() && self.to.is_none();
        if is_prefix {
            return Ok(keyspace.prefix(range.start));
        }
        Ok(keyspace.range(range.bounds()))
    }
}

impl KeyRange {
    /// The range in the form that the library takes.
    pub fn bounds(self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
        let end = match self.end {
            Some(end) => Bound::Excluded(end),
            None => Bound::Unbounded,
        };
        (Bound::Included(self.start), end)
    }
}

/// A scan's keys, each with its value or with an empty one.
pub type Pairs = Box<dyn DoubleEndedIterator<Item = skipstone::Result<(Bytes, Bytes)>>>;

/// The keys of a scan with their values.
pub fn with_values(entries: Iter) -> Pairs {
    Box::new(entries)
}

/// The keys of a scan with empty values, so that no large value is read.
pub fn without_values(entries: Iter) -> Pairs {
    Box::new(entries.keys().map(|key| Ok((key?, Bytes::new()))))
}

/// The least key above all that start with `prefix`, if there is one.
fn first_key_after(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte < u8::MAX)?;
    let mut key = prefix[..=last].to_vec();
    key[last] += 1;
    Some(key)
}
