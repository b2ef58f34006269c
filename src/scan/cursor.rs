//! What a scan asks for, and what each sorted source must offer it.

use bytes::Bytes;

use crate::base::entry::{Entry, Kind};
use crate::base::error::Result;
use crate::base::key::KeyRange;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// Who a scan is for. Background work is counted apart, and leaves the block cache alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    User,
    Background,
}

/// What a cursor is asked to walk.
#[derive(Clone, Debug)]
pub struct Scan {
    pub range: KeyRange,
    pub direction: Direction,
    pub purpose: Purpose,
}

impl Scan {
    /// All keys, forward, as a flush or a compaction reads them.
    pub const BACKGROUND: Self =
        Self { range: KeyRange::ALL, direction: Direction::Forward, purpose: Purpose::Background };

    pub fn range(range: KeyRange) -> Self {
        Self { range, direction: Direction::Forward, purpose: Purpose::User }
    }

    pub fn prefix(prefix: &[u8]) -> Self {
        Self::range(KeyRange::with_prefix(prefix))
    }

    /// The key that a cursor seeks to first. `None` stands above all keys.
    pub fn origin(&self) -> Option<&[u8]> {
        match self.direction {
            Direction::Forward => Some(&self.range.start),
            Direction::Backward => self.range.end.key(),
        }
    }

    /// Whether a cursor that began at the origin and is now at `key` is still in the range.
    #[inline]
    pub fn reaches(&self, key: &[u8]) -> bool {
        match self.direction {
            Direction::Forward => self.range.end.is_after(key),
            Direction::Backward => key >= &self.range.start[..],
        }
    }
}

/// A summary of a cursor's current entry. Most steps of a merge need no more than this.
#[derive(Clone, Copy)]
pub struct Peek {
    /// The key's leading bytes as an integer, which decides most comparisons.
    pub head: u64,
    pub kind: Kind,
}

/// Walks the entries of a scan's range in its direction, each key once. A move gives `None`
/// past the end. After that, or after an error, the cursor must not be used.
pub trait Cursor: Send + Sync {
    /// Forward, moves to the first key at or above `key`; backward, to the last key below it.
    /// `None` stands above all keys. It must not lie before the scan's origin.
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>>;

    /// Moves on by one entry.
    fn advance(&mut self) -> Result<Option<Peek>>;

    /// The current entry, borrowed until the next move.
    fn entry(&self) -> Option<Entry<'_>>;

    /// The current entry's key and payload, which outlive the next move.
    fn owned_entry(&self) -> Option<(Bytes, Bytes)>;

    /// A forward `advance` and `owned_entry` in one, if that is quick and the next entry is a
    /// plain value whose head is below `limit`. Otherwise the cursor stays where it is.
    fn next_value_below(&mut self, _limit: u64) -> Option<(Bytes, Bytes)> {
        None
    }
}
