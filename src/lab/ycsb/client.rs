//! One thread's share of a YCSB workload.

use std::path::Path;
use std::time::Instant;

use hdrhistogram::Histogram;
use rand::{RngExt, SeedableRng};

use super::records::{RecordNumbers, RequestDistribution};
use super::workload::Workload;
use crate::lab::data::{Key, Keys, Random, fill_value};
use crate::lab::setup::{Experiment, Stage};
use crate::lab::store::{ROUND_LOOKUPS, check_none_found, check_value};
use crate::{Bytes, Db, Result};

const MAX_SCAN_RECORDS: usize = 100;

/// The times that operations took, in nanoseconds.
pub type Latencies = Histogram<u64>;

/// Keeps three significant digits, from a nanosecond to an hour.
pub fn empty_latencies() -> Latencies {
    Histogram::new_with_max(3_600_000_000_000, 3).expect("the bounds are valid")
}

/// What all the clients of one run are to do between them.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub experiment: &'a Experiment,
    pub workload: Workload,
    /// The records that the store holds at the start.
    pub records: u64,
    pub operations: u64,
    pub value_bytes: usize,
}

/// What a client asks of the store.
#[derive(Clone, Copy)]
enum Request {
    Read,
    ReadAbsent,
    Update,
    Insert { record: u64 },
    ReadModifyWrite,
    Scan { records: usize },
}

impl Request {
    fn writes(self) -> bool {
        matches!(self, Self::Update | Self::Insert { .. } | Self::ReadModifyWrite)
    }
}

pub struct Client<'a> {
    job: Job<'a>,
    /// Which of the job's clients this is, from 0.
    index: u64,
    db: &'a Db,
    /// The store's directory, for errors.
    dir: &'a Path,
    keys: Keys,
    random: Random,
    records: &'a RecordNumbers,
    distribution: RequestDistribution,
    /// What the next write stores.
    value: Vec<u8>,
}

impl<'a> Client<'a> {
    pub fn new(
        job: Job<'a>,
        index: u64,
        db: &'a Db,
        dir: &'a Path,
        records: &'a RecordNumbers,
    ) -> Result<Self> {
        // The index goes in the high bits, so that nearby seeds do not share clients.
        let seed = job.experiment.seed;
        let mut random = Random::seed_from_u64(seed ^ index.rotate_right(16));
        let distribution =
            RequestDistribution::new(job.workload, job.records, job.operations, random.random())?;

        let keys = Keys::new(seed);
        let value = vec![0; job.value_bytes];
        Ok(Self { job, index, db, dir, keys, random, records, distribution, value })
    }

    /// Returns how long each of its operations took, without choosing and checking.
    pub fn run(mut self, stage: &Stage<'_>) -> Result<Latencies> {
        // The last clients take one more each, so that the shares add up.
        let operations = (self.job.operations + self.index) / self.job.experiment.threads as u64;
        let mut latencies = empty_latencies();

        for done in 1..=operations {
            let request = self.choose_request();
            let key = self.choose_key(request);
            if request.writes() {
                fill_value(key, &mut self.value);
            }

            let start = Instant::now();
            let value = self.perform(request, key)?;
            latencies.saturating_record(start.elapsed().as_nanos() as u64);

            self.check(request, key, value)?;
            if let Request::Insert { record } = request {
                self.records.acknowledge(record);
            }
            if done % ROUND_LOOKUPS == 0 {
                stage.advance(ROUND_LOOKUPS);
            }
        }
        stage.advance(operations % ROUND_LOOKUPS);
        Ok(latencies)
    }

    fn choose_request(&mut self) -> Request {
        let percentile: i32 = self.random.random_range(0..100);
        match self.job.workload {
            Workload::A if percentile >= 50 => Request::Update,
            Workload::B if percentile >= 95 => Request::Update,
            Workload::D | Workload::E if percentile >= 95 => {
                Request::Insert { record: self.records.claim() }
            }
            Workload::E => {
                Request::Scan { records: self.random.random_range(1..=MAX_SCAN_RECORDS) }
            }
            Workload::F if percentile >= 50 => Request::ReadModifyWrite,
            _ => {
                let is_absent = self.random.random_bool(self.job.experiment.absent_share);
                if is_absent { Request::ReadAbsent } else { Request::Read }
            }
        }
    }

    fn choose_key(&mut self, request: Request) -> Key {
        match request {
            Request::Insert { record } => self.keys.present(record),
            Request::ReadAbsent => self.keys.absent(self.random.random()),
            _ => {
                let record = self.distribution.choose(self.records, &mut self.random);
                self.keys.present(record)
            }
        }
    }

    /// Returns the value that it read for `key`.
    fn perform(&self, request: Request, key: Key) -> Result<Option<Bytes>> {
        match request {
            Request::Read | Request::ReadAbsent => self.db.get(key),
            Request::Update | Request::Insert { .. } => {
                self.db.put(key, &self.value)?;
                Ok(None)
            }
            Request::ReadModifyWrite => {
                let old_value = self.db.get(key)?;
                self.db.put(key, &self.value)?;
                Ok(old_value)
            }
            Request::Scan { records } => self.scan(key, records),
        }
    }

    /// Reads up to so many `records` from `start` on, and returns the first value.
    fn scan(&self, start: Key, records: usize) -> Result<Option<Bytes>> {
        let mut first_value = None;
        for entry in self.db.range(start..).take(records) {
            let (_, value) = entry?;
            if first_value.is_none() {
                first_value = Some(value);
            }
        }
        Ok(first_value)
    }

    /// Checks the `value` that `request` read for `key`.
    fn check(&self, request: Request, key: Key, value: Option<Bytes>) -> Result<()> {
        match request {
            Request::Update | Request::Insert { .. } => Ok(()),
            Request::ReadAbsent => check_none_found(u64::from(value.is_some()), self.dir),
            Request::Read | Request::ReadModifyWrite | Request::Scan { .. } => {
                check_value(&key, value, self.job.value_bytes, self.dir)
            }
        }
    }
}
