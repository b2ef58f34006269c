//! Operations, and the rounds in which they wait for every store to take its turn.

use std::ops::Range;

/// One step of a [`Trace`](super::Trace).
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

/// Operations whose keys lie end to end in one buffer.
#[derive(Default)]
pub struct Round {
    keys: Vec<u8>,
    steps: Vec<Step>,
}

struct Step {
    /// Without a scan's end.
    operation: Operation<'static>,
    key: Range<usize>,
    /// The length of a scan's end, which follows the key.
    end_bytes: Option<u32>,
}

impl Round {
    pub fn push(&mut self, key: &[u8], operation: Operation<'_>) {
        let (operation, end) = match operation {
            Operation::Get => (Operation::Get, None),
            Operation::Put(bytes) => (Operation::Put(bytes), None),
            Operation::GetOrPut(bytes) => (Operation::GetOrPut(bytes), None),
            Operation::Delete => (Operation::Delete, None),
            Operation::Scan { end, limit } => (Operation::Scan { end: None, limit }, end),
            Operation::Prefix { limit } => (Operation::Prefix { limit }, None),
        };
        let start = self.keys.len();
        self.keys.extend_from_slice(key);
        self.keys.extend_from_slice(end.unwrap_or_default());
        let end_bytes = end.map(|end| end.len() as u32);
        self.steps.push(Step { operation, key: start..start + key.len(), end_bytes });
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Operation<'_>)> {
        self.steps.iter().map(|Step { operation, key, end_bytes }| {
            let end = end_bytes.map(|bytes| &self.keys[key.end..][..bytes as usize]);
            match *operation {
                Operation::Scan { limit, .. } => {
                    (&self.keys[key.clone()], Operation::Scan { end, limit })
                }
                operation => (&self.keys[key.clone()], operation),
            }
        })
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    pub fn key_bytes(&self) -> usize {
        self.keys.len()
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.steps.clear();
    }
}
