//! What a store should hold, and the answers that it should give.

use anyhow::Result;
use skipstone::lab::Chooser;

use crate::engine::{Direction, Entry};

/// How many entries are read after a seek.
pub const SEEK_ENTRIES: usize = 10;

/// A sum of byte strings that depends on their order, cheap enough to take on the clock.
///
/// It reads each string's length, its last word and a word of every 64 bytes. So an engine that
/// only lends a pointer into a mapped file still has to bring the whole value from memory.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Digest(u64);

impl Digest {
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        let mut digest = Self::default();
        digest.add(bytes);
        digest
    }

    #[inline]
    pub fn add(&mut self, bytes: &[u8]) {
        let words = bytes.as_chunks().0.iter().step_by(8).chain(bytes.last_chunk());
        let sum = words.fold(bytes.len() as u64, |sum, word| {
            sum.rotate_left(1).wrapping_add(u64::from_le_bytes(*word))
        });
        self.0 = (self.0.rotate_left(29) ^ sum).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    #[inline]
    pub fn add_entry(&mut self, key: &[u8], value: &[u8]) {
        self.add(key);
        self.add(value);
    }

    fn of_entries<'a>(entries: impl Iterator<Item = &'a Entry<'a>>) -> Self {
        let mut digest = Self::default();
        entries.for_each(|(key, value)| digest.add_entry(key, value));
        digest
    }
}

/// A key to ask for, and the digest of the right answer.
pub struct Probe {
    pub key: Vec<u8>,
    pub expected: Digest,
}

/// The live entries, in key order.
pub struct Model<'a> {
    entries: Vec<Entry<'a>>,
    /// Goes on from one set of probes to the next, so that none repeats another.
    chooser: Chooser,
}

impl<'a> Model<'a> {
    /// A store after `writes`, of which the last for each key holds.
    pub fn after(writes: &[Entry<'a>], seed: u64) -> Result<Self> {
        let mut entries: Vec<_> = writes.iter().rev().copied().collect();
        entries.sort_by_key(|(key, _)| *key);
        entries.dedup_by_key(|(key, _)| *key);
        Ok(Self { chooser: Chooser::uniform(entries.len() as u64, seed)?, entries })
    }

    pub fn len(&self) -> u64 {
        self.entries.len() as u64
    }

    /// The bytes of all keys and values.
    pub fn bytes(&self) -> u64 {
        self.entries.iter().map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    pub fn digest(&self) -> Digest {
        Digest::of_entries(self.entries.iter())
    }

    pub fn key_digest(&self) -> Digest {
        let mut digest = Digest::default();
        self.entries.iter().for_each(|(key, _)| digest.add(key));
        digest
    }

    /// Random keys, with their values.
    pub fn gets(&mut self, count: u64) -> Vec<Probe> {
        self.probes(count, |entries, at| Digest::of(entries[at].1))
    }

    /// Random keys, with the entries from each on.
    pub fn seeks(&mut self, count: u64, direction: Direction) -> Vec<Probe> {
        self.probes(count, |entries, at| match direction {
            Direction::Forward => Digest::of_entries(entries[at..].iter().take(SEEK_ENTRIES)),
            Direction::Backward => {
                Digest::of_entries(entries[..=at].iter().rev().take(SEEK_ENTRIES))
            }
        })
    }

    fn probes(&mut self, count: u64, answer: impl Fn(&[Entry], usize) -> Digest) -> Vec<Probe> {
        let places = self.chooser.by_ref().take(count as usize).map(|at| at as usize);
        let entries = &self.entries;
        places
            .map(|at| Probe { key: entries[at].0.into(), expected: answer(entries, at) })
            .collect()
    }
}
