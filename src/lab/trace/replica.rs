//! One filter's store in a trace.
//!
//! The store has no threads. It flushes and compacts in pauses between the operations, as if its
//! threads always kept up. So the counts repeat, and the kernel's are those of the operations.

use std::ops::Bound;
use std::path::Path;

use tempfile::TempDir;

use super::operation::Operation;
use super::round::{Round, Step};
use crate::filter::scramble;
use crate::lab::data::fill_value;
use crate::lab::measure::{Measurement, Meter};
use crate::lab::setup::{Experiment, Stage};
use crate::lab::store::{ROUND_LOOKUPS, temp_dir_in};
use crate::{Db, FilterPolicy, Iter, Result};

/// At least what a memtable takes for an entry beside its key and value.
pub const ENTRY_OVERHEAD_BYTES: usize = 64;
/// The store pauses this often for each memtable of writes, so that no write has to flush.
const PAUSES_PER_MEMTABLE: usize = 4;

/// What a store has answered so far. It must not depend on the filter.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Answers {
    pub keys_found: u64,
    pub entries_scanned: u64,
    pub empty_scans: u64,
    /// A hash of every key and value returned, and of the operation that returned it.
    digest: u64,
}

/// A store on which every operation of the trace is played.
pub struct Replica {
    pub db: Db,
    pub policy: FilterPolicy,
    /// Of the operations alone, without flushes and compactions.
    pub cost: Measurement,
    pub answers: Answers,
    operations_done: u64,
    /// About how much of the memtable the writes have taken since the last pause.
    bytes_since_pause: usize,
    max_bytes_between_pauses: usize,
    value_buffer: Vec<u8>,
    /// Last, so that the store is closed before it is removed.
    dir: TempDir,
}

impl Replica {
    /// Makes an empty store inside `scratch`.
    pub fn create(
        experiment: &Experiment,
        scratch: &Path,
        policy: FilterPolicy,
        memtable_bytes: usize,
    ) -> Result<Self> {
        let dir = temp_dir_in(scratch)?;
        let db = experiment
            .store_options()
            .cache_bytes(experiment.cache_bytes.unwrap_or(0))
            .false_positive_cache(true)
            .filter(policy)
            .memtable_bytes(memtable_bytes)
            .open(&dir)?;

        Ok(Self {
            db,
            policy,
            cost: Measurement::zero(),
            answers: Answers::default(),
            operations_done: 0,
            bytes_since_pause: 0,
            max_bytes_between_pauses: memtable_bytes / PAUSES_PER_MEMTABLE,
            value_buffer: Vec::new(),
            dir,
        })
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    /// Every put in `round` must have its size.
    pub fn play(&mut self, round: &Round, stage: Option<&Stage<'_>>) -> Result<()> {
        let mut steps = round.steps();
        while steps.len() > 0 {
            let done_before = self.operations_done;
            self.play_until_pause(&mut steps)?;

            self.db.wait_idle()?;
            if let Some(stage) = stage {
                stage.advance(self.operations_done - done_before);
            }
        }
        Ok(())
    }

    fn play_until_pause<'a>(&mut self, steps: &mut impl Iterator<Item = Step<'a>>) -> Result<()> {
        self.bytes_since_pause = 0;

        let db = self.db.clone();
        let meter = Meter::start(&db);
        for step in steps.take(ROUND_LOOKUPS as usize) {
            self.perform(step)?;
            if self.bytes_since_pause >= self.max_bytes_between_pauses {
                break;
            }
        }
        self.cost.add(&meter.stop());
        Ok(())
    }

    fn perform(&mut self, Step { key, operation }: Step<'_>) -> Result<()> {
        self.operations_done += 1;
        match operation {
            Operation::Get => {
                self.get(key)?;
            }
            Operation::GetOrPut(value_bytes) => {
                let is_present = self.get(key)?;
                if !is_present {
                    self.put(key, value_bytes.unwrap_or(0))?;
                }
            }
            Operation::Put(value_bytes) => self.put(key, value_bytes.unwrap_or(0))?,
            Operation::Delete => self.delete(key)?,
            Operation::Scan { end, limit } => {
                let end = match end {
                    Some(end) => Bound::Excluded(end),
                    None => Bound::Unbounded,
                };
                let entries = self.db.range::<&[u8], _>((Bound::Included(key), end));
                self.scan(entries, limit)?;
            }
            Operation::Prefix { limit } => self.scan(self.db.prefix(key), limit)?,
        }
        Ok(())
    }

    /// Returns whether the key is present.
    fn get(&mut self, key: &[u8]) -> Result<bool> {
        let Some(value) = self.db.get(key)? else { return Ok(false) };
        self.answers.keys_found += 1;
        self.add_to_digest(&value);
        Ok(true)
    }

    fn put(&mut self, key: &[u8], value_bytes: usize) -> Result<()> {
        // No two puts store the same value, so an outdated answer shows.
        self.value_buffer.resize(value_bytes, 0);
        fill_value(self.operations_done.to_le_bytes(), &mut self.value_buffer);

        self.db.put(key, &self.value_buffer)?;
        self.bytes_since_pause += key.len() + value_bytes + ENTRY_OVERHEAD_BYTES;
        Ok(())
    }

    fn delete(&mut self, key: &[u8]) -> Result<()> {
        self.db.delete(key)?;
        self.bytes_since_pause += key.len() + ENTRY_OVERHEAD_BYTES;
        Ok(())
    }

    fn scan(&mut self, entries: Iter, limit: Option<usize>) -> Result<()> {
        let scanned_before = self.answers.entries_scanned;
        for entry in entries.take(limit.unwrap_or(usize::MAX)) {
            let (key, value) = entry?;
            self.answers.entries_scanned += 1;
            self.add_to_digest(&key);
            self.add_to_digest(&value);
        }

        if self.answers.entries_scanned == scanned_before {
            self.answers.empty_scans += 1;
        }
        Ok(())
    }

    fn add_to_digest(&mut self, bytes: &[u8]) {
        let checksum = u64::from(crc32fast::hash(bytes));
        let answer = (checksum << 32) ^ self.operations_done;
        self.answers.digest = scramble(self.answers.digest ^ answer);
    }
}
