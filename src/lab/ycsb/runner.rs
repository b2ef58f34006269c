//! Runs each workload on a fresh store for each filter.

use std::path::Path;
use std::{panic, thread};

use super::client::{Client, Job, Latencies, empty_latencies};
use super::records::RecordNumbers;
use super::results::{RunResult, summarise};
use super::workload::Workload;
use crate::base::error::During;
use crate::lab::data::check_fraction;
use crate::lab::measure::Meter;
use crate::lab::report::{Report, Value};
use crate::lab::setup::{Experiment, Sizes, Stage, check_count};
use crate::lab::store::{Dataset, Fixture, temp_dir_in};
use crate::{Db, FilterPolicy, Result};

const DEFAULT_SIZES: Sizes = Sizes { keys: 100_000, lookups: 100_000 };
const DEFAULT_RECORD_BYTES: usize = 1_000;
/// Two stores and a copy of so many records take up to 30 GB, at the default size.
const MAX_RECORDS: u64 = 10_000_000;
/// By default the block cache holds one record in this many, so that most of them are on disk.
const RECORDS_PER_CACHED_RECORD: usize = 10;

impl Experiment {
    /// Runs each of `workloads`, or all six if there are none, on a fresh store: without filters,
    /// and with each filter. By default that is Bloom's, and there are 100,000 records of 1,000
    /// bytes and as many operations. There can be at most 10,000,000 records.
    ///
    /// The store's background threads run as in any application, so in a workload that writes,
    /// the reads vary a little from run to run.
    pub fn ycsb(&self, scratch: impl AsRef<Path>, workloads: &[Workload]) -> Result<Report> {
        let scratch = scratch.as_ref();
        let workloads = if workloads.is_empty() { &Workload::ALL } else { workloads };
        let sizes = self.checked_sizes(DEFAULT_SIZES)?;
        check_count("keys", sizes.keys, MAX_RECORDS)?;
        check_count("threads", self.threads as u64, Self::MAX_THREADS as u64)?;
        check_fraction("the share of absent keys", self.absent_share)?;

        let dataset = Dataset::generate(self, sizes.keys, DEFAULT_RECORD_BYTES)?;
        let mut fixtures = Vec::new();
        for policy in self.baseline_and_policies(&[FilterPolicy::bloom]) {
            fixtures.push(Fixture::build(self, scratch, &dataset, policy)?);
        }

        let value_bytes = dataset.value_bytes;
        let cached_records = dataset.keys.len() / RECORDS_PER_CACHED_RECORD;
        let cache_bytes = self.cache_bytes.unwrap_or(cached_records.saturating_mul(value_bytes));

        let mut report = self.start_report("ycsb", "YCSB core workloads", sizes);
        report.set_parameter("absent_share", Value::Setting(self.absent_share));
        report.set_parameter("threads", self.threads);
        report.set_parameter("cache_bytes", cache_bytes);
        dataset.describe(&mut report);

        for &workload in workloads {
            let job = Job {
                experiment: self,
                workload,
                records: sizes.keys,
                operations: sizes.lookups,
                value_bytes,
            };
            for fixture in &fixtures {
                report.add_row(run_on_copy(job, fixture, cache_bytes, scratch)?.row());
            }
        }
        summarise(self, &mut report, workloads);
        Ok(report)
    }
}

/// Runs one workload on a copy of `fixture`, so that its writes do not reach the next.
fn run_on_copy(
    job: Job<'_>,
    fixture: &Fixture,
    cache_bytes: usize,
    scratch: &Path,
) -> Result<RunResult> {
    let Job { experiment, workload, .. } = job;
    let dir = temp_dir_in(scratch)?;
    let db = open_copy(fixture, dir.path(), cache_bytes)?;
    let filter = experiment.filter_name(db.filter_policy());
    let stats_at_start = db.stats();

    let label = format!("Running workload {workload} ({filter})");
    let stage = experiment.start_stage(label, job.operations);
    let records = RecordNumbers::new(job.records);
    let mut clients = Vec::new();
    for index in 0..experiment.threads as u64 {
        clients.push(Client::new(job, index, &db, dir.path(), &records)?);
    }

    let meter = Meter::start(&db);
    let latencies = run_clients(clients, &stage, dir.path())?;
    let cost = meter.stop();

    db.close()?;
    Ok(RunResult { workload, filter, cost, latencies, stats_at_start })
}

/// Copies `fixture` into `dir`, and opens it as an application would: with caches and threads.
fn open_copy(fixture: &Fixture, dir: &Path, cache_bytes: usize) -> Result<Db> {
    fixture.open()?.checkpoint(dir)?;

    let options = fixture.write_options().cache_bytes(cache_bytes).false_positive_cache(true);
    options.background_threads(2).open(dir)
}

/// Runs each client on a thread of its own, and returns the latencies of them all.
fn run_clients(clients: Vec<Client<'_>>, stage: &Stage<'_>, dir: &Path) -> Result<Latencies> {
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for client in clients {
            let spawned = thread::Builder::new().spawn_scoped(scope, || client.run(stage));
            threads.push(spawned.during("start a thread for", dir)?);
        }

        let mut all_latencies = empty_latencies();
        for thread in threads {
            match thread.join() {
                Ok(latencies) => all_latencies += latencies?,
                Err(payload) => panic::resume_unwind(payload),
            }
        }
        Ok(all_latencies)
    })
}
