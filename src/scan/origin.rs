//! What an iterator reads from: a snapshot, a transaction or a lone table.

use bytes::Bytes;

use super::cursor::{Direction, Scan};
use super::merge::Source;
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::base::key::{End, KeyRange};

pub trait Origin: Send + Sync {
    /// What a scan must merge, newest first.
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>>;

    /// The large value that a pointer leads to.
    fn read_value(&self, pointer: &[u8]) -> Result<Bytes>;

    /// Where to seek to pass the dead entries around `key`, if an earlier scan has found out.
    fn jump(&self, _key: &[u8], _direction: Direction) -> Option<End> {
        None
    }

    /// Is told of so many steps and jumps over dead entries.
    fn note_dead(&self, _count: usize) {}

    /// Is told that `range` holds many dead entries and no live one. Some were dead only by
    /// expiry if `has_expired`.
    fn note_gap(&self, _range: &KeyRange, _has_expired: bool) {}

    /// Whether it must be told of each entry that the iterator yields.
    fn is_watching(&self) -> bool {
        false
    }

    /// Is told of the key and the expiry of an entry, or, with `None`, that the range has ended.
    fn note_read(&self, _direction: Direction, _entry: Option<(&[u8], Option<Time>)>) {}
}
