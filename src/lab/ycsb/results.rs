//! Makes the report of YCSB's workloads.

use super::client::Latencies;
use super::workload::Workload;
use crate::Stats;
use crate::lab::measure::Measurement;
use crate::lab::report::{Axis, Chart, Report, Row, phrases};
use crate::lab::setup::Experiment;

const READS: &str = "reads_per_operation";
const THROUGHPUT: &str = "operations_per_second";

/// What one workload cost under one filter.
pub struct RunResult {
    pub workload: Workload,
    /// What the report calls the filter.
    pub filter: String,
    pub cost: Measurement,
    pub latencies: Latencies,
    pub stats_at_start: Stats,
}

impl RunResult {
    pub fn row(&self) -> Row {
        let Self { cost, latencies, .. } = self;
        let operations = latencies.len();

        Row::default()
            .with("workload", self.workload.to_string())
            .with("filter", self.filter.as_str())
            .with("operations", operations)
            .with(THROUGHPUT, operations as f64 / cost.elapsed.as_secs_f64())
            .with("p50_ns", latencies.value_at_quantile(0.5))
            .with("p99_ns", latencies.value_at_quantile(0.99))
            .with("p999_ns", latencies.value_at_quantile(0.999))
            .with(READS, cost.disk_reads as f64 / operations as f64)
            .with_reads(cost)
            .with("cache_hits", cost.cache_hits)
            .with("false_positives", cost.false_positives)
            .with("false_positive_cache_hits", cost.false_positive_cache_hits)
            .with_memory(&self.stats_at_start)
    }
}

/// Adds the conclusion, the charts and the notes. The report has the same filters' rows for each
/// of `workloads` in turn.
pub fn summarise(experiment: &Experiment, report: &mut Report, workloads: &[Workload]) {
    report.set_conclusion(conclusion(report, workloads));

    let mut columns = vec!["workload", "filter", READS, "disk_reads", "cache_hits"];
    if experiment.direct_reads {
        columns.push("device_read_bytes");
    }
    report.add_figure(chart_by_workload("Disk reads per operation", Axis::log(READS)), columns);

    let columns = vec!["workload", "filter", THROUGHPUT, "p50_ns", "p99_ns", "p999_ns"];
    report.add_figure(chart_by_workload("Throughput", Axis::linear(THROUGHPUT)), columns);

    report.add_note("A: 50% reads, 50% updates. B: 95% reads, 5% updates. C: only reads.");
    report.add_note("D: 95% reads of the latest, 5% inserts. E: 95% scans, 5% inserts.");
    report.add_note("F: 50% reads, 50% read-modify-writes. Reads for compactions are left out.");
    report.add_note(experiment.page_cache_note());
}

fn chart_by_workload(title: &'static str, y: Axis) -> Chart {
    Chart::new(title, Axis::linear("workload"), y).series(&["filter"])
}

fn conclusion(report: &Report, workloads: &[Workload]) -> String {
    let means = mean_of_each_filter(report, workloads.len());
    let means: Vec<_> = means.iter().collect();
    let reads = phrases::by_filter(&means, READS);
    let memory = phrases::memory(&means);

    let noun = if workloads.len() == 1 { "workload" } else { "workloads" };
    let letters = phrases::list(workloads.iter().map(Workload::to_string));
    format!("In {noun} {letters}, the disk reads for an average operation came to {reads}{memory}.")
}

/// Each filter's first row, with its reads averaged over all workloads.
fn mean_of_each_filter(report: &Report, workload_count: usize) -> Vec<Row> {
    let rows = report.all_rows();
    let filter_count = rows.len() / workload_count;

    let mut means = Vec::new();
    for filter in 0..filter_count {
        let rows_of_filter = rows.iter().skip(filter).step_by(filter_count);
        let sum: f64 = rows_of_filter.map(|row| row.number(READS)).sum();
        means.push(rows[filter].clone().with(READS, sum / workload_count as f64));
    }
    means
}
