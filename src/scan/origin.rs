//! What an iterator reads from: a snapshot, a transaction or a lone table.

use bytes::Bytes;

use super::cursor::{Direction, Scan};
use super::merge::Source;
use super::spans::Jump;
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;

pub trait Origin: Send + Sync {
    /// What a scan must merge, newest first.
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>>;

    /// The large value that a pointer leads to.
    fn read_value(&self, pointer: &[u8]) -> Result<Bytes>;

    /// The way past the dead entries around `key`, if a tombstone span holds it.
    fn jump(&self, _key: &[u8], _direction: Direction) -> Option<Jump> {
        None
    }

    /// Is told of the dead entries that the scan has just passed.
    fn report(&self, _dead: DeadEntries) {}
}

/// Deleted or expired entries in a row.
pub struct DeadEntries {
    /// The steps and jumps that it took to pass them.
    pub steps: usize,
    /// Where they lie, if they are enough to be worth a tombstone span.
    pub span: Option<KeyRange>,
    /// When the last of them expired, or 0 if all were deleted.
    pub expired_at: Time,
}

/// The origin of a scan that cannot begin.
impl Origin for Error {
    fn sources(&self, _scan: &Scan) -> Result<Vec<Source>> {
        Err(self.clone())
    }

    fn read_value(&self, _pointer: &[u8]) -> Result<Bytes> {
        Err(self.clone())
    }
}
