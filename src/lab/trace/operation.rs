//! The operations of a trace, and how many there have been of each kind.

/// One step of a [`Trace`](crate::lab::Trace).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation<'a> {
    /// Looks up the key.
    Get,
    /// Stores a value under the key, of this many bytes if the trace says.
    Put(Option<usize>),
    /// Looks up the key and, if it is absent, stores a value as `Put` does: a read-through cache.
    GetOrPut(Option<usize>),
    /// Deletes the key.
    Delete,
    /// Reads entries from the key on.
    Scan {
        /// The key before which it stops.
        end: Option<&'a [u8]>,
        /// The most entries that it reads.
        limit: Option<usize>,
    },
    /// Reads the entries whose keys start with the key.
    Prefix {
        /// The most entries that it reads.
        limit: Option<usize>,
    },
}

/// How many operations there have been of each kind.
#[derive(Debug, Default)]
pub struct OperationCounts {
    pub plain_gets: u64,
    /// The gets that put on a miss.
    pub read_through_gets: u64,
    pub puts: u64,
    pub deletes: u64,
    pub scans: u64,
}

impl OperationCounts {
    pub fn add(&mut self, operation: Operation<'_>) {
        match operation {
            Operation::Get => self.plain_gets += 1,
            Operation::GetOrPut(_) => self.read_through_gets += 1,
            Operation::Put(_) => self.puts += 1,
            Operation::Delete => self.deletes += 1,
            Operation::Scan { .. } | Operation::Prefix { .. } => self.scans += 1,
        }
    }

    pub fn gets(&self) -> u64 {
        self.plain_gets + self.read_through_gets
    }

    pub fn total(&self) -> u64 {
        self.gets() + self.puts + self.deletes + self.scans
    }
}
