//! The same work under several filters, and the reads that each avoids.

use super::experiment::Experiment;
use super::measure::Measurement;
use super::report::{Axis, Chart, Report, Row, Value, words};
use super::theory::Estimate;
use crate::{FilterPolicy, Stats};

/// What the work cost under one filter.
pub struct Trial {
    pub name: String,
    pub policy: FilterPolicy,
    pub cost: Measurement,
    /// The store's, once the work was done.
    pub stats: Stats,
}

impl Trial {
    /// Its figures up to the false positives, against the trial without filters.
    pub fn row(&self, baseline: &Self) -> Row {
        let (Self { name, policy, cost, stats }, all_reads) = (self, baseline.cost.disk_reads);
        let avoided = all_reads as i64 - cost.disk_reads as i64;
        let upkeep = stats.filter_load_reads + stats.filter_move_reads;
        Row::default()
            .with("filter", &**name)
            .with("bits_per_key", Value::Setting(policy.bits_per_key()))
            .with_reads(cost)
            .with("reads_avoided", avoided)
            .with("share_avoided", Value::Rate(avoided as f64 / all_reads.max(1) as f64))
            .with("filter_load_reads", stats.filter_load_reads)
            .with("filter_load_bytes", stats.filter_load_bytes)
            .with("filter_move_reads", stats.filter_move_reads)
            .with("net_reads_avoided", avoided - upkeep as i64)
            .with_memory(stats)
            .with("false_positives", cost.false_positives)
            .with("false_positive_cache_hits", cost.false_positive_cache_hits)
    }

    /// Without a filter, every absent key gets through.
    pub fn unfiltered_rate(&self) -> Option<f64> {
        (self.stats.filter_bytes == 0 || self.policy.kind().is_none()).then_some(1.0)
    }

    pub fn false_positive_rate(&self) -> Option<Estimate> {
        self.cost.false_positive_rate().or(self.unfiltered_rate().map(Estimate::exactly))
    }
}

impl Experiment {
    /// Leads a report of trials' rows with the reads that `work` took, in a sentence and a chart.
    pub(super) fn show_reads(&self, report: &mut Report, work: &str) {
        let rows = report.all_rows();
        let (reads, memory) = (words::by_filter(&rows, "disk_reads"), words::memory(&rows));
        report.conclude(format!("The disk reads for {work} came to {reads}{memory}."));

        let mut columns = vec!["filter", "memory_bits_per_key", "disk_reads", "kernel_reads"];
        columns.extend(self.direct_reads.then_some("device_read_bytes"));
        columns.extend(["share_avoided", "net_reads_avoided"]);
        let (filters, reads) = (Axis::linear("filter"), Axis::linear("disk_reads"));
        let chart = Chart::new("Disk reads with each filter (fewer is better)", filters, reads);
        report.show(chart.bars("share_avoided"), &columns);
        report.note("Net avoided subtracts the one-time reads that load and move the filters.");
    }
}
