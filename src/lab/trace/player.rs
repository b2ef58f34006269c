//! One store's part in a trace.

use std::ops::Bound;
use std::path::Path;

use tempfile::TempDir;

use super::round::{Operation, Round};
use crate::base::error::During;
use crate::filter::scramble;
use crate::lab::setup::ROUND_LOOKUPS;
use crate::lab::{Measurement, fill_value, measure};
use crate::{Bytes, Db, Iter, Options, Result};

/// At least what a memtable takes for an entry beside its key and value.
pub const ENTRY_BYTES: usize = 64;
/// The store settles this often for each memtable of writes, so that no write has to flush.
const PAUSES_PER_MEMTABLE: usize = 4;

/// What a store has answered so far. It must not depend on the filter.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Answers {
    pub keys_found: u64,
    pub entries_scanned: u64,
    pub empty_scans: u64,
    /// Of every key and value returned, and of the operation that returned it.
    digest: u64,
}

pub struct Player {
    pub db: Db,
    /// Of the operations alone, without flushes and compactions.
    pub cost: Measurement,
    pub answers: Answers,
    pause_bytes: usize,
    /// Operations so far.
    done: u64,
    value: Vec<u8>,
    /// Last, so that the store is closed before it is removed.
    pub dir: TempDir,
}

impl Player {
    pub fn start(scratch: &Path, options: Options, memtable_bytes: usize) -> Result<Self> {
        let dir = tempfile::tempdir_in(scratch).during("make a directory in", scratch)?;
        let db = options.memtable_bytes(memtable_bytes).open(&dir)?;
        let (cost, answers) = (measure(&db, [b""; 0])?, Answers::default());
        let pause_bytes = memtable_bytes / PAUSES_PER_MEMTABLE;
        Ok(Self { db, cost, answers, pause_bytes, done: 0, value: Vec::new(), dir })
    }

    /// Every put in `round` has its size. Flushes and compactions are done in pauses, in place of
    /// threads that keep up, so the counts repeat and the kernel's are those of the operations.
    pub fn play(&mut self, round: &Round, on_pause: impl Fn(u64)) -> Result<()> {
        let (db, mut steps) = (self.db.clone(), round.iter().peekable());
        while steps.peek().is_some() {
            let done_before = self.done;
            let (cost, ()) = Measurement::of(&db, || {
                let mut written = 0;
                for (key, operation) in steps.by_ref().take(ROUND_LOOKUPS as usize) {
                    written += self.perform(key, operation)?;
                    if written >= self.pause_bytes {
                        break;
                    }
                }
                Ok(())
            })?;
            self.cost = cost.plus(self.cost.clone());
            db.wait_idle()?;
            on_pause(self.done - done_before);
        }
        Ok(())
    }

    /// Returns about how much of the memtable it took.
    fn perform(&mut self, key: &[u8], operation: Operation<'_>) -> Result<usize> {
        self.done += 1;
        match operation {
            Operation::Get => drop(self.get(key)?),
            Operation::GetOrPut(_) if self.get(key)? => {}
            Operation::Put(bytes) | Operation::GetOrPut(bytes) => {
                // No two puts store the same value, so an outdated answer shows.
                self.value.resize(bytes.unwrap_or(0), 0);
                fill_value(self.done.to_le_bytes(), &mut self.value);
                self.db.put(key, &self.value)?;
                return Ok(key.len() + self.value.len() + ENTRY_BYTES);
            }
            Operation::Delete => return self.db.delete(key).map(|()| key.len() + ENTRY_BYTES),
            Operation::Scan { end, limit } => {
                let range = (Bound::Included(key), end.map_or(Bound::Unbounded, Bound::Excluded));
                self.scan(self.db.range::<&[u8], _>(range), limit)?;
            }
            Operation::Prefix { limit } => self.scan(self.db.prefix(key), limit)?,
        }
        Ok(0)
    }

    fn get(&mut self, key: &[u8]) -> Result<bool> {
        let Some(value) = self.db.get(key)? else { return Ok(false) };
        self.answers.keys_found += 1;
        self.digest(&value);
        Ok(true)
    }

    fn scan(&mut self, entries: Iter, limit: Option<usize>) -> Result<()> {
        let before = self.answers.entries_scanned;
        for entry in entries.take(limit.unwrap_or(usize::MAX)) {
            let (key, value) = entry?;
            self.answers.entries_scanned += 1;
            self.digest(&key);
            self.digest(&value);
        }
        self.answers.empty_scans += u64::from(self.answers.entries_scanned == before);
        Ok(())
    }

    fn digest(&mut self, bytes: &Bytes) {
        let sum = u64::from(crc32fast::hash(bytes)) << 32 ^ self.done;
        self.answers.digest = scramble(self.answers.digest ^ sum);
    }
}
