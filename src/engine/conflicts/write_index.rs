//! The committed write sets by key, so that a transaction can ask about just what it has read.

use super::key_list::{self, Item, Keys};
use super::read_set::SortedReads;
use crate::base::entry::Kind;
use crate::base::sequence::Sequence;
use crate::base::writes::{Operation, Payload, Write};
use crate::memtable::Memtable;

/// It only sizes the memtable's parts.
const EXPECTED_BYTES: usize = 1 << 20;

/// A memtable without values is just what is needed: sorted keys and ranges, each with its commit.
pub struct WriteIndex {
    writes: Memtable,
    first_commit: Option<Sequence>,
}

impl WriteIndex {
    pub fn new() -> Self {
        Self { writes: Memtable::new(EXPECTED_BYTES, Sequence::ZERO), first_commit: None }
    }

    pub fn bytes(&self) -> usize {
        self.writes.bytes()
    }

    /// The last commit that it has.
    pub fn sequence(&self) -> Sequence {
        self.writes.sequence()
    }

    /// Whether at least half of its commits are earlier than `sequence`.
    pub fn is_mostly_before(&self, sequence: Sequence) -> bool {
        self.first_commit.is_some_and(|first| first.0.midpoint(self.sequence().0) < sequence.0)
    }

    pub fn add(&mut self, sequence: Sequence, write_set: &[u8]) {
        self.first_commit.get_or_insert(sequence);

        let mut writes = key_list::items(write_set).map(as_deletion);
        self.writes.apply_writes(&mut writes, sequence);
    }

    /// Whether a commit later than `start` has written any of `reads`.
    pub fn has_changed(&self, reads: &SortedReads<'_>, start: Sequence) -> bool {
        if reads.keys.iter().any(|read| self.writes.has_written_key(read.keyspace, read.key, start))
        {
            return true;
        }

        reads.ranges.iter().any(|(&keyspace, ranges)| {
            ranges.iter().any(|range| self.writes.has_written_in(keyspace, range, start))
        })
    }
}

fn as_deletion(item: Item<'_>) -> Write<'_> {
    let operation = match item.keys {
        Keys::One(key) => {
            Operation::Entry { key, kind: Kind::Tombstone, payload: Payload::default() }
        }
        Keys::Range(range) => Operation::DeleteRange(range),
    };
    Write { keyspace: item.keyspace, operation }
}
