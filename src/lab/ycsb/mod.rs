//! The core workloads of the Yahoo! Cloud Serving Benchmark, with and without filters.

mod client;
mod records;

use std::fmt;
use std::path::Path;
use std::thread;

use hdrhistogram::Histogram;

use super::chooser::check_fraction;
use super::fixture::Fixture;
use super::report::{Axis, Chart, Row, Value, words};
use super::setup::check_count;
use super::{Experiment, Measurement, Report};
use crate::base::error::During;
use crate::{FilterPolicy, Result};
use client::{Client, Job};
use records::Records;

const DEFAULT_RECORDS: u64 = 100_000;
const DEFAULT_OPERATIONS: u64 = 100_000;
/// Two stores and a copy of so many records take up to 30 GB, at the usual size.
const MAX_RECORDS: u64 = 10_000_000;
const RECORD_BYTES: usize = 1_000;
/// The block cache holds this part of the records, so that most of them are on disk.
const RECORDS_PER_CACHED: usize = 10;

/// One of YCSB's core workloads. It displays as its letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Workload {
    /// Half reads, half updates.
    A,
    /// 95% reads, 5% updates.
    B,
    /// Only reads.
    C,
    /// 95% reads, mostly of the latest records, and 5% inserts.
    D,
    /// 95% scans of 1 to 100 records, 5% inserts.
    E,
    /// Half reads, half read-modify-writes.
    F,
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl Experiment {
    /// Runs each of `workloads`, or all six if there are none, on a fresh store: without filters,
    /// and with each filter. By default that is Bloom's, and there are 100,000 records of 1,000
    /// bytes and as many operations. There can be at most 10,000,000 records.
    ///
    /// The store's background threads run as in any application, so in a workload that writes,
    /// the reads vary a little from run to run.
    pub fn ycsb(&self, scratch: impl AsRef<Path>, workloads: &[Workload]) -> Result<Report> {
        use Workload::{A, B, C, D, E, F};
        let workloads = if workloads.is_empty() { &[A, B, C, D, E, F] } else { workloads };
        let (records, operations) = self.sizes(DEFAULT_RECORDS, DEFAULT_OPERATIONS)?;
        check_count("keys", records, MAX_RECORDS)?;
        check_count("threads", self.threads as u64, Self::MAX_THREADS as u64)?;
        check_fraction("the share of absent keys", self.absent_share)?;
        let (scratch, contents) = (scratch.as_ref(), self.generate(records, RECORD_BYTES)?);
        let policies = self.policies_after_none(&[FilterPolicy::bloom]);
        let fixtures = policies.iter().map(|&policy| self.build(scratch, &contents, policy));
        let (fixtures, value_bytes) = (fixtures.collect::<Result<Vec<_>>>()?, contents.value_bytes);
        let cached_records = contents.keys.len() / RECORDS_PER_CACHED;
        let cache_bytes = self.cache_bytes.unwrap_or(cached_records.saturating_mul(value_bytes));
        let mut report = self.report("ycsb", "YCSB core workloads", records, operations);
        for &workload in workloads {
            for fixture in &fixtures {
                let job = Job { lab: self, workload, records, operations, value_bytes };
                report.add(run(job, fixture, cache_bytes, scratch)?);
            }
        }
        report.set("absent_share", Value::Setting(self.absent_share));
        report.set("threads", self.threads as u64);
        report.set("cache_bytes", cache_bytes as u64);
        contents.describe(&mut report);
        report.conclude(conclusion(&report, workloads));
        self.show_ycsb(&mut report);
        Ok(report)
    }

    fn show_ycsb(&self, report: &mut Report) {
        let mut show = |title, y: Axis, others: &[&'static str]| {
            let chart = Chart::new(title, Axis::linear("workload"), y).series(&["filter"]);
            report.show(chart, &[&["workload", "filter", y.field], others].concat());
        };
        let mut reads = vec!["disk_reads", "cache_hits"];
        reads.extend(self.direct_reads.then_some("device_read_bytes"));
        show("Disk reads per operation", Axis::log("reads_per_operation"), &reads);
        let latencies = ["p50_ns", "p99_ns", "p999_ns"];
        show("Throughput", Axis::linear("operations_per_second"), &latencies);
        report.note("A: 50% reads, 50% updates. B: 95% reads, 5% updates. C: only reads.");
        report.note("D: 95% reads of the latest, 5% inserts. E: 95% scans, 5% inserts.");
        report.note("F: 50% reads, 50% read-modify-writes. Reads for compactions are left out.");
        report.note(self.page_cache_note());
    }
}

/// The report has the same filters' rows for each workload in turn.
fn conclusion(report: &Report, workloads: &[Workload]) -> String {
    const READS: &str = "reads_per_operation";
    let rows = report.all_rows();
    let filters = rows.len() / workloads.len();
    let mean = |filter: usize| {
        let sum: f64 = rows[filter..].iter().step_by(filters).map(|row| row.number(READS)).sum();
        rows[filter].clone().with(READS, sum / workloads.len() as f64)
    };
    let means: Vec<_> = (0..filters).map(mean).collect();
    let means: Vec<_> = means.iter().collect();
    format!(
        "In {} {}, the disk reads for an average operation came to {}{}.",
        if workloads.len() == 1 { "workload" } else { "workloads" },
        words::list(workloads.iter().map(Workload::to_string)),
        words::by_filter(&means, READS),
        words::memory(&means),
    )
}

/// Runs one workload on a copy of `fixture`.
fn run(job: Job<'_>, fixture: &Fixture, cache_bytes: usize, scratch: &Path) -> Result<Row> {
    let dir = tempfile::tempdir_in(scratch).during("make a directory in", scratch)?;
    fixture.open()?.checkpoint(&dir)?;
    let mut options = fixture.options.clone().cache_bytes(cache_bytes).false_positive_cache(true);
    options.background_threads = true;
    let db = options.open(&dir)?;
    let Job { lab, workload, operations, .. } = job;
    let (filter, loaded) = (lab.name(db.filter_policy()), db.stats());
    let stage = lab.stage(format!("Running workload {workload} ({filter})"), operations);
    let records = Records::new(job.records);
    let client = |number| Client::new(job, number, &db, dir.path(), &records);
    let clients = (0..lab.threads as u64).map(client).collect::<Result<Vec<_>>>()?;
    let (cost, latencies) = Measurement::of(&db, || {
        thread::scope(|scope| {
            let start = |client: Client<'_>| client.run(&stage);
            let spawn = |client| thread::Builder::new().spawn_scoped(scope, move || start(client));
            let threads: Vec<_> = clients.into_iter().map(spawn).collect();
            threads.into_iter().try_fold(client::histogram(), |sum, thread| {
                let joined = thread.during("start a thread for", dir.path())?.join();
                Ok(sum + joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
            })
        })
    })?;
    db.close()?;
    let row = Row::default().with("workload", workload.to_string()).with("filter", filter);
    Ok(with_results(row, &cost, &latencies).with_memory(&loaded))
}

fn with_results(row: Row, cost: &Measurement, latencies: &Histogram<u64>) -> Row {
    let operations = latencies.len();
    row.with("operations", operations)
        .with("operations_per_second", operations as f64 / cost.elapsed.as_secs_f64())
        .with("p50_ns", latencies.value_at_quantile(0.5))
        .with("p99_ns", latencies.value_at_quantile(0.99))
        .with("p999_ns", latencies.value_at_quantile(0.999))
        .with("reads_per_operation", cost.disk_reads as f64 / operations as f64)
        .with_reads(cost)
        .with("cache_hits", cost.cache_hits)
        .with("false_positives", cost.false_positives)
        .with("false_positive_cache_hits", cost.false_positive_cache_hits)
}
