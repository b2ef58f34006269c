//! The same work under several filters, set against that work with no filter.

use crate::lab::measure::{Estimate, Measurement};
use crate::lab::report::{Axis, Chart, Report, Row, Value, phrases};
use crate::lab::setup::Experiment;
use crate::{FilterPolicy, Stats};

/// What the work cost under one filter.
pub struct Trial {
    /// What the report calls the filter.
    pub name: String,
    pub policy: FilterPolicy,
    pub cost: Measurement,
    /// The store's statistics once the work was done.
    pub stats: Stats,
}

impl Trial {
    /// The figures that every comparison reports. `baseline` is the trial without filters.
    pub fn row(&self, baseline: &Self) -> Row {
        let Self { name, policy, cost, stats } = self;
        let baseline_reads = baseline.cost.disk_reads;
        let avoided = baseline_reads as i64 - cost.disk_reads as i64;
        let share_avoided = avoided as f64 / baseline_reads.max(1) as f64;
        let overhead_reads = stats.filter_load_reads + stats.filter_move_reads;

        Row::default()
            .with("filter", name.as_str())
            .with("bits_per_key", Value::Setting(policy.bits_per_key()))
            .with_reads(cost)
            .with("reads_avoided", avoided)
            .with("share_avoided", Value::Rate(share_avoided))
            .with("filter_load_reads", stats.filter_load_reads)
            .with("filter_load_bytes", stats.filter_load_bytes)
            .with("filter_move_reads", stats.filter_move_reads)
            .with("net_reads_avoided", avoided - overhead_reads as i64)
            .with_memory(stats)
            .with("false_positives", cost.false_positives)
            .with("false_positive_cache_hits", cost.false_positive_cache_hits)
    }

    /// A rate of 1 if the store has no filter, since every absent key then gets through.
    pub fn rate_without_filter(&self) -> Option<f64> {
        let has_filter = self.stats.filter_bytes > 0 && self.policy.kind().is_some();
        if has_filter { None } else { Some(1.0) }
    }

    pub fn false_positive_rate(&self) -> Option<Estimate> {
        if let Some(measured) = self.cost.false_positive_rate() {
            return Some(measured);
        }
        self.rate_without_filter().map(Estimate::exactly)
    }
}

/// Gives a report of trials its conclusion and its first chart: the reads that the work took.
/// `work` is a phrase such as "1,000 lookups".
pub fn show_reads(experiment: &Experiment, report: &mut Report, work: &str) {
    let rows = report.all_rows();
    let reads = phrases::by_filter(&rows, "disk_reads");
    let memory = phrases::memory(&rows);
    report.set_conclusion(format!("The disk reads for {work} came to {reads}{memory}."));

    let mut columns = vec!["filter", "memory_bits_per_key", "disk_reads", "kernel_reads"];
    if experiment.direct_reads {
        columns.push("device_read_bytes");
    }
    columns.extend(["share_avoided", "net_reads_avoided"]);

    let title = "Disk reads with each filter (fewer is better)";
    let chart = Chart::new(title, Axis::linear("filter"), Axis::linear("disk_reads"));
    report.add_figure(chart.bars("share_avoided"), columns);
    report.add_note("Net avoided subtracts the one-time reads that load and move the filters.");
}
