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
pub struct WriteIndex(Memtable);

impl WriteIndex {
    pub fn new() -> Self {
        Self(Memtable::new(EXPECTED_BYTES, Sequence::ZERO))
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }

    /// The last commit that it has.
    pub fn sequence(&self) -> Sequence {
        self.0.sequence()
    }

    pub fn add(&mut self, sequence: Sequence, write_set: &[u8]) {
        let mut writes = key_list::items(write_set).map(as_deletion);
        self.0.apply_writes(&mut writes, sequence);
    }

    /// Whether a commit later than `start` has written any of `reads`.
    pub fn has_changed(&self, reads: &SortedReads<'_>, start: Sequence) -> bool {
        if reads.keys.iter().any(|read| self.0.has_written_key(read.keyspace, read.key, start)) {
            return true;
        }

        reads.ranges.iter().any(|(&keyspace, ranges)| {
            ranges.iter().any(|range| self.0.has_written_in(keyspace, range, start))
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
