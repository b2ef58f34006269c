//! Makes the report of a trace.

use super::operation::OperationCounts;
use super::replica::{Answers, Replica};
use crate::lab::bench::{Trial, show_reads};
use crate::lab::report::{Axis, Chart, RATE, RATE_AXIS, Report, Row, Value, phrases};
use crate::lab::setup::{Experiment, Sizes};

/// A trace that has been played to its end.
pub struct TraceResults<'a> {
    pub experiment: &'a Experiment,
    pub counts: &'a OperationCounts,
    /// The first is the one without filters.
    pub replicas: &'a [Replica],
    pub memtable_bytes: usize,
}

impl TraceResults<'_> {
    pub fn report(&self) -> Report {
        let trials: Vec<_> = self.replicas.iter().map(|replica| self.trial(replica)).collect();
        let baseline = &trials[0];

        let mut report = self.start_report(baseline);
        for trial in &trials {
            report.add_row(self.row(trial, baseline));
        }

        if self.counts.gets() > 0 {
            let gets = phrases::counted(self.counts.gets(), "get");
            let found = phrases::count(self.answers().keys_found);
            report.add_note(format!("Of {gets}, {found} found a value."));
        }
        report.add_note("Every store started empty, and all gave the same answers.");

        let work = phrases::counted(self.counts.total(), "operation");
        show_reads(self.experiment, &mut report, &work);
        if baseline.cost.disk_reads == 0 {
            let reason = self.why_nothing_was_read(baseline);
            report.set_conclusion(format!(
                "Filters had no reads to avoid in {work}, since {reason}."
            ));
        }

        self.show_false_positives(&mut report);
        self.add_notes_on_method(&mut report);
        report
    }

    /// All stores gave the same.
    fn answers(&self) -> Answers {
        self.replicas[0].answers
    }

    fn cache_bytes(&self) -> usize {
        self.experiment.cache_bytes.unwrap_or(0)
    }

    fn trial(&self, replica: &Replica) -> Trial {
        Trial {
            name: self.experiment.filter_name(replica.policy),
            policy: replica.policy,
            cost: replica.cost.clone(),
            stats: replica.db.stats(),
        }
    }

    fn start_report(&self, baseline: &Trial) -> Report {
        let title = "Disk reads that filters avoid in a trace";
        let mut report =
            self.experiment.start_report("trace", title, Sizes { keys: 0, lookups: 0 });
        for unused in ["keys", "lookups", "seed"] {
            report.remove_parameter(unused);
        }

        report.set_parameter("operations", self.counts.total());
        report.set_parameter("gets", self.counts.gets());
        report.set_parameter("read_through_gets", self.counts.read_through_gets);
        report.set_parameter("puts", self.counts.puts);
        report.set_parameter("deletes", self.counts.deletes);
        report.set_parameter("scans", self.counts.scans);
        report.set_parameter("empty_scans", self.answers().empty_scans);
        report.set_parameter("entries_scanned", self.answers().entries_scanned);
        report.set_parameter("memtable_bytes", self.memtable_bytes);
        report.set_parameter("cache_bytes", self.cache_bytes());
        report.set_parameter("tables", baseline.stats.tables);
        report.set_parameter("sorted_runs", baseline.stats.sorted_runs);
        report.set_parameter("value_bytes", self.experiment.value_bytes);
        report
    }

    fn row(&self, trial: &Trial, baseline: &Trial) -> Row {
        let cost = &trial.cost;
        let rate = trial.false_positive_rate().map(|rate| Value::Rate(rate.value));
        let ns_per_operation = cost.elapsed.as_nanos() as f64 / self.counts.total() as f64;

        trial
            .row(baseline)
            .with(RATE, rate)
            .with("range_filter_skips", cost.range_filter_skips)
            .with("range_filter_false_positives", cost.range_filter_false_positives)
            .with("keys_found", self.answers().keys_found)
            .with("cache_hits", cost.cache_hits)
            .with("ns_per_operation", ns_per_operation)
    }

    fn why_nothing_was_read(&self, baseline: &Trial) -> &'static str {
        let counts = self.counts;
        if counts.total() == counts.puts + counts.deletes {
            "the trace only writes"
        } else if counts.puts + counts.read_through_gets == 0 {
            "the trace stores nothing, and the stores start empty"
        } else if baseline.stats.flushes == 0 {
            "all that was written fitted in the memtable"
        } else {
            "the memtable and the tables' key ranges answered every read"
        }
    }

    fn show_false_positives(&self, report: &mut Report) {
        let mut columns = vec!["filter", RATE, "false_positives", "false_positive_cache_hits"];
        if self.replicas.iter().any(|replica| replica.policy.range_bits_per_key().is_some()) {
            columns.push("range_filter_skips");
        }
        if self.cache_bytes() > 0 {
            columns.push("cache_hits");
        }
        columns.push("ns_per_operation");

        let chart = Chart::new("False positives", Axis::linear("filter"), RATE_AXIS);
        report.add_figure(chart, columns);
    }

    fn add_notes_on_method(&self, report: &mut Report) {
        report.add_note("A false positive that the store remembered cost no read.");
        report.add_note("Flushes and compactions are left out of the reads and the times.");
        report.add_note("Bits in memory are those at the end of the trace.");
        if self.cache_bytes() == 0 {
            report.add_note("The block cache was off.");
        }
        report.add_note(self.experiment.page_cache_note());
    }
}
