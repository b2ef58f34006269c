//! One thread's share of a YCSB workload.

use std::path::Path;
use std::time::Instant;

use hdrhistogram::Histogram;
use rand::{RngExt, SeedableRng};

use super::Workload;
use super::records::{Records, Requests};
use crate::lab::chooser::Random;
use crate::lab::fixture::{check_value, ensure};
use crate::lab::progress::Stage;
use crate::lab::setup::ROUND_LOOKUPS;
use crate::lab::{Experiment, Keys, fill_value};
use crate::{Bytes, Db, Result};

const MAX_SCAN_RECORDS: usize = 100;

/// What all the clients of one run are to do between them.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub lab: &'a Experiment,
    pub workload: Workload,
    pub records: u64,
    pub operations: u64,
    pub value_bytes: usize,
}

pub struct Client<'a> {
    job: Job<'a>,
    number: u64,
    db: &'a Db,
    dir: &'a Path,
    keys: Keys,
    random: Random,
    records: &'a Records,
    requests: Requests,
    value: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Operation {
    Read,
    ReadAbsent,
    Update,
    /// Of the record with this number.
    Insert(u64),
    ReadModifyWrite,
    Scan(usize),
}

impl<'a> Client<'a> {
    pub fn new(
        job: Job<'a>,
        number: u64,
        db: &'a Db,
        dir: &'a Path,
        records: &'a Records,
    ) -> Result<Self> {
        let keys = Keys::new(job.lab.seed);
        let mut random = Random::seed_from_u64(job.lab.seed ^ number.rotate_right(16));
        let requests = Requests::new(job.workload, job.records, job.operations, random.random())?;
        let value = vec![0; job.value_bytes];
        Ok(Self { job, number, db, dir, keys, random, records, requests, value })
    }

    /// Returns how many nanoseconds each of its operations took, without choosing and checking.
    pub fn run(mut self, stage: &Stage<'_>) -> Result<Histogram<u64>> {
        let threads = self.job.lab.threads as u64;
        let share = (self.job.operations + self.number) / threads;
        let mut latencies = histogram();
        for done in 1..=share {
            let (operation, key) = self.choose();
            if let Operation::Update | Operation::Insert(_) | Operation::ReadModifyWrite = operation
            {
                fill_value(key, &mut self.value);
            }
            let start = Instant::now();
            let value = self.perform(operation, key)?;
            latencies.saturating_record(start.elapsed().as_nanos() as u64);
            match operation {
                Operation::Update => {}
                Operation::Insert(number) => self.records.acknowledge(number),
                Operation::ReadAbsent => {
                    ensure(value.is_none(), self.dir, "a key that was never stored was found")?;
                }
                _ => check_value(&key, value, self.job.value_bytes, self.dir)?,
            }
            if done % ROUND_LOOKUPS == 0 {
                stage.advance(ROUND_LOOKUPS);
            }
        }
        stage.advance(share % ROUND_LOOKUPS);
        Ok(latencies)
    }

    fn choose(&mut self) -> (Operation, [u8; 16]) {
        let operation = match (self.job.workload, self.random.random_range(0..100)) {
            (Workload::A, 50..) | (Workload::B, 95..) => Operation::Update,
            (Workload::D | Workload::E, 95..) => Operation::Insert(self.records.claim()),
            (Workload::E, _) => Operation::Scan(self.random.random_range(1..=MAX_SCAN_RECORDS)),
            (Workload::F, 50..) => Operation::ReadModifyWrite,
            _ if self.random.random_bool(self.job.lab.absent_share) => Operation::ReadAbsent,
            _ => Operation::Read,
        };
        let key = match operation {
            Operation::Insert(number) => self.keys.present(number),
            Operation::ReadAbsent => self.keys.absent(self.random.random()),
            _ => self.keys.present(self.requests.choose(self.records, &mut self.random)),
        };
        (operation, key)
    }

    /// Returns the value that it read for `key`.
    fn perform(&self, operation: Operation, key: [u8; 16]) -> Result<Option<Bytes>> {
        match operation {
            Operation::Read | Operation::ReadAbsent => self.db.get(key),
            Operation::Update | Operation::Insert(_) => {
                self.db.put(key, &self.value[..]).map(|()| None)
            }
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
