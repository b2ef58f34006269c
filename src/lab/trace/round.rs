//! The operations that wait to be played on every store.

use std::ops::Range;

use super::operation::Operation;

/// Operations whose keys lie end to end in one buffer.
#[derive(Default)]
pub struct Round {
    keys: Vec<u8>,
    steps: Vec<BufferedStep>,
}

/// An operation, and the key that it is for.
pub struct Step<'a> {
    pub key: &'a [u8],
    pub operation: Operation<'a>,
}

struct BufferedStep {
    /// Without a scan's end, which it could only borrow.
    operation: Operation<'static>,
    /// Where the key lies in the buffer.
    key: Range<usize>,
    /// The length of a scan's end, which follows the key.
    end_bytes: Option<u32>,
}

impl Round {
    pub fn push(&mut self, key: &[u8], operation: Operation<'_>) {
        let key_start = self.keys.len();
        self.keys.extend_from_slice(key);
        let key = key_start..self.keys.len();

        let mut end_bytes = None;
        if let Operation::Scan { end: Some(end), .. } = operation {
            self.keys.extend_from_slice(end);
            end_bytes = Some(end.len() as u32);
        }
        self.steps.push(BufferedStep { operation: without_end(operation), key, end_bytes });
    }

    pub fn steps(&self) -> impl ExactSizeIterator<Item = Step<'_>> {
        self.steps.iter().map(|step| self.restore(step))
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

    fn restore(&self, step: &BufferedStep) -> Step<'_> {
        let key = &self.keys[step.key.clone()];
        let Operation::Scan { limit, .. } = step.operation else {
            return Step { key, operation: step.operation };
        };

        let after_key = &self.keys[step.key.end..];
        let end = step.end_bytes.map(|bytes| &after_key[..bytes as usize]);
        Step { key, operation: Operation::Scan { end, limit } }
    }
}

fn without_end(operation: Operation<'_>) -> Operation<'static> {
    match operation {
        Operation::Get => Operation::Get,
        Operation::Put(bytes) => Operation::Put(bytes),
        Operation::GetOrPut(bytes) => Operation::GetOrPut(bytes),
        Operation::Delete => Operation::Delete,
        Operation::Scan { limit, .. } => Operation::Scan { end: None, limit },
        Operation::Prefix { limit } => Operation::Prefix { limit },
    }
}
