//! What a store should hold, and the answers that it should give.

use anyhow::Result;
use skipstone::lab::Chooser;

use super::digest::Digest;
use crate::engine::{Direction, Entry};

/// How many entries are read after a seek.
pub const SEEK_ENTRIES: usize = 10;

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
        // The sort is stable, so each key's newest write comes first, and is the one that is kept.
        let mut entries: Vec<_> = writes.iter().rev().copied().collect();
        entries.sort_by_key(|(key, _)| *key);
        entries.dedup_by_key(|(key, _)| *key);

        let chooser = Chooser::uniform(entries.len() as u64, seed)?;
        Ok(Self { entries, chooser })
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
        for (key, _) in &self.entries {
            digest.add(key);
        }
        digest
    }

    /// Random keys, with their values.
    pub fn gets(&mut self, count: u64) -> Vec<Probe> {
        self.probes(count, |entries, index| {
            let (_, value) = entries[index];
            Digest::of(value)
        })
    }

    /// Random keys, with the entries from each on.
    pub fn seeks(&mut self, count: u64, direction: Direction) -> Vec<Probe> {
        self.probes(count, |entries, index| match direction {
            Direction::Forward => Digest::of_entries(entries[index..].iter().take(SEEK_ENTRIES)),
            Direction::Backward => {
                Digest::of_entries(entries[..=index].iter().rev().take(SEEK_ENTRIES))
            }
        })
    }

    /// `answer` takes all entries and the index of the chosen one.
    fn probes(&mut self, count: u64, answer: impl Fn(&[Entry], usize) -> Digest) -> Vec<Probe> {
        let mut probes = Vec::with_capacity(count as usize);
        for index in self.chooser.by_ref().take(count as usize) {
            let index = index as usize;
            let (key, _) = self.entries[index];
            probes.push(Probe { key: key.into(), expected: answer(&self.entries, index) });
        }
        probes
    }
}
