//! One thread's share of a YCSB workload.

use std::path::Path;
use std::time::Instant;

use hdrhistogram::Histogram;
use rand::{RngExt, SeedableRng};

use super::{RECORD_BYTES, Workload};
use crate::lab::chooser::Random;
use crate::lab::experiment::{ROUND_LOOKUPS, Stage};
use crate::lab::fixture::{check_value, ensure};
use crate::lab::{Chooser, Experiment, Keys, fill_value};
use crate::{Bytes, Db, Result};

const MAX_SCAN_RECORDS: usize = 100;

/// What all the clients of one run are to do between them.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub lab: &'a Experiment,
    pub workload: Workload,
    pub records: u64,
    pub operations: u64,
}

pub struct Client<'a> {
    job: Job<'a>,
    number: u64,
    db: &'a Db,
    dir: &'a Path,
    keys: Keys,
    random: Random,
    popular: Chooser,
    inserts: u64,
    value: [u8; RECORD_BYTES],
}

#[derive(Clone, Copy)]
enum Operation {
    Read,
    ReadAbsent,
    Write,
    ReadModifyWrite,
    Scan(usize),
}

impl<'a> Client<'a> {
    pub fn new(job: Job<'a>, number: u64, db: &'a Db, dir: &'a Path) -> Result<Self> {
        let keys = Keys::new(job.lab.seed);
        let mut random = Random::seed_from_u64(job.lab.seed ^ number.rotate_right(16));
        let popular = match job.workload {
            Workload::D => Chooser::ranked(job.records, 1, random.random())?,
            _ => Chooser::zipfian(job.records, random.random())?,
        };
        let value = [0; RECORD_BYTES];
        Ok(Self { job, number, db, dir, keys, random, popular, inserts: 0, value })
    }

    /// Returns how many nanoseconds each of its operations took, without choosing and checking.
    pub fn run(mut self, stage: &Stage<'_>) -> Result<Histogram<u64>> {
        let threads = self.job.lab.threads as u64;
        let share = (self.job.operations + self.number) / threads;
        let mut latencies = histogram();
        for done in 1..=share {
            let (operation, key) = self.choose();
            if matches!(operation, Operation::Write | Operation::ReadModifyWrite) {
                fill_value(key, &mut self.value);
            }
            let start = Instant::now();
            let value = self.perform(operation, key)?;
            latencies.saturating_record(start.elapsed().as_nanos() as u64);
            match operation {
                Operation::Write => {}
                Operation::ReadAbsent => {
                    ensure(value.is_none(), self.dir, "a key that was never stored was found")?;
                }
                _ => check_value(&key, value, RECORD_BYTES, self.dir)?,
            }
            if done % ROUND_LOOKUPS == 0 {
                stage.advance(ROUND_LOOKUPS);
            }
        }
        stage.advance(share % ROUND_LOOKUPS);
        Ok(latencies)
    }

    fn choose(&mut self) -> (Operation, [u8; 16]) {
        let (percent, chosen) = (self.random.random_range(0..100), self.popular.choose());
        let (operation, index) = match (self.job.workload, percent) {
            (Workload::A, 50..) | (Workload::B, 95..) => (Operation::Write, chosen),
            (Workload::D | Workload::E, 95..) => {
                self.inserts += 1;
                (Operation::Write, self.latest(0))
            }
            (Workload::E, _) => {
                (Operation::Scan(self.random.random_range(1..=MAX_SCAN_RECORDS)), chosen)
            }
            (Workload::F, 50..) => (Operation::ReadModifyWrite, chosen),
            _ if self.random.random_bool(self.job.lab.absent_share) => {
                return (Operation::ReadAbsent, self.keys.absent(self.random.random()));
            }
            (Workload::D, _) => (Operation::Read, self.latest(chosen)),
            _ => (Operation::Read, chosen),
        };
        (operation, self.keys.present(index))
    }

    /// The index of the record that is `age` inserts old. A client counts only its own inserts,
    /// which it knows to be done, and clients take the new indexes in turns.
    fn latest(&self, age: u64) -> u64 {
        let (records, threads) = (self.job.records, self.job.lab.threads as u64);
        match self.inserts.checked_sub(age + 1) {
            Some(insert) => records + insert * threads + self.number,
            None => records + self.inserts - (age + 1),
        }
    }

    /// Returns the value that it read for `key`.
    fn perform(&self, operation: Operation, key: [u8; 16]) -> Result<Option<Bytes>> {
        match operation {
            Operation::Read | Operation::ReadAbsent => self.db.get(key),
            Operation::Write => self.db.put(key, &self.value[..]).map(|()| None),
            Operation::ReadModifyWrite => {
                let value = self.db.get(key)?;
                self.db.put(key, &self.value[..]).map(|()| value)
            }
            Operation::Scan(records) => {
                let mut entries = self.db.range(key..).take(records);
                entries.try_fold(None, |first, entry| Ok(first.or(Some(entry?.1))))
            }
        }
    }
}

/// Three significant digits, from a nanosecond to an hour.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000_000, 3).expect("the bounds are valid")
}
