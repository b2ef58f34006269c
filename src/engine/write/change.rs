//! What a write does, and what it needs space for.

use std::time::Duration;

use crate::base::writes::MAX_WRITE_OVERHEAD;

/// A write's kind and its two lengths take at least this.
const MIN_WRITE_OVERHEAD: usize = 3;

/// What a single write does to its key.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    Put { value: &'a [u8], ttl: Option<Duration> },
    Delete,
}

impl<'a> Change<'a> {
    #[inline]
    pub fn value(self) -> &'a [u8] {
        match self {
            Self::Put { value, .. } => value,
            Self::Delete => &[],
        }
    }

    #[inline]
    pub fn size(self, key: &[u8]) -> WriteSize {
        WriteSize {
            bytes: MIN_WRITE_OVERHEAD + key.len() + self.value().len(),
            writes: 1,
            only_deletes: matches!(self, Self::Delete),
        }
    }
}

/// What a commit needs space for.
#[derive(Clone, Copy)]
pub struct WriteSize {
    /// It is 0 only if there is nothing to commit.
    pub bytes: usize,
    pub writes: usize,
    /// Deletions are taken on a disk that is too full for anything else.
    pub only_deletes: bool,
}

impl WriteSize {
    /// The most that it takes in the memtable, or in a table.
    #[inline]
    pub fn stored_bytes(self) -> usize {
        self.bytes + self.writes * MAX_WRITE_OVERHEAD
    }

    /// It is on the disk once in the log, and once in a table.
    #[inline]
    pub fn disk_bytes(self) -> u64 {
        2 * self.stored_bytes() as u64
    }
}
