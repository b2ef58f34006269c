//! The iterator over keys alone.

use std::iter::FusedIterator;

use bytes::Bytes;

use super::cursor::Direction;
use super::iter::{Item, Iter};
use super::merge::Merge;
use super::origin::Origin;
use crate::base::error::Result;

/// The keys of an [`Iter`], from [`Iter::keys`].
#[derive(Debug)]
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct Keys(Iter);

impl Iter {
    /// The keys that are still to come, without their values. No large value is read for them.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.put("photo/cat", vec![0; 1 << 20])?;
    /// assert_eq!(db.prefix("photo/").keys().next().unwrap()?, "photo/cat");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn keys(self) -> Keys {
        Keys(self)
    }
}

impl Keys {
    fn step(&mut self, direction: Direction) -> Option<Result<Bytes>> {
        self.0.step(direction)
    }
}

/// The key alone.
impl Item for Bytes {
    fn take(merge: &Merge, _: &dyn Origin) -> Result<Option<Self>> {
        let Some(entry) = merge.entry() else { return Ok(None) };
        Ok(Some(Bytes::copy_from_slice(entry.key)))
    }
}

impl Iterator for Keys {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(Direction::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Direction::Backward)
    }
}

impl FusedIterator for Keys {}
