//! What a trace came to.

use super::Trace;
use super::player::Player;
use crate::FilterPolicy;
use crate::lab::Report;
use crate::lab::comparison::Trial;
use crate::lab::report::{Axis, Chart, Value, words};

impl Trace {
    pub(super) fn report(&self) -> Report {
        let Self { lab, mix, players, .. } = self;
        let trial = |(player, &policy): (&Player, &FilterPolicy)| Trial {
            name: lab.name(policy),
            policy,
            cost: player.cost.clone(),
            stats: player.db.stats(),
        };
        let trials: Vec<_> = players.iter().zip(&self.policies).map(trial).collect();
        let (baseline, answers) = (&trials[0], players[0].answers);
        let (title, gets) =
            ("Disk reads that filters avoid in a trace", mix.gets + mix.read_throughs);
        let mut report = lab.report("trace", title, 0, 0);
        ["keys", "lookups", "seed"].into_iter().for_each(|unused| report.forget(unused));
        for trial in &trials {
            let rate = trial.false_positive_rate().map(|rate| Value::Rate(rate.value));
            let row = (trial.row(baseline).with("false_positive_rate", rate))
                .with("range_filter_skips", trial.cost.range_filter_skips)
                .with("range_filter_false_positives", trial.cost.range_filter_false_positives)
                .with("keys_found", answers.keys_found)
                .with("cache_hits", trial.cost.cache_hits)
                .with(
                    "ns_per_operation",
                    trial.cost.elapsed.as_nanos() as f64 / mix.total() as f64,
                );
            report.add(row);
        }
        for (name, count) in [
            ("operations", mix.total()),
            ("gets", gets),
            ("read_through_gets", mix.read_throughs),
            ("puts", mix.puts),
            ("deletes", mix.deletes),
            ("scans", mix.scans),
            ("empty_scans", answers.empty_scans),
            ("entries_scanned", answers.entries_scanned),
            ("memtable_bytes", self.memtable_bytes as u64),
            ("cache_bytes", lab.cache_bytes.unwrap_or(0) as u64),
            ("tables", baseline.stats.tables),
            ("sorted_runs", baseline.stats.sorted_runs),
        ] {
            report.set(name, count);
        }
        report.set("value_bytes", lab.value_bytes.map(|bytes| bytes as u64));

        if gets > 0 {
            let (gets, found) = (words::counted(gets, "get"), Value::Count(answers.keys_found));
            report.note(format!("Of {gets}, {found} found a value."));
        }
        report.note("Every store started empty, and all gave the same answers.");
        self.show(&mut report, baseline);
        report
    }

    fn show(&self, report: &mut Report, baseline: &Trial) {
        let work = words::counted(self.mix.total(), "operation");
        self.lab.show_reads(report, &work);
        if baseline.cost.disk_reads == 0 {
            let reason = self.why_nothing_was_read(baseline);
            report.conclude(format!("Filters had no reads to avoid in {work}, since {reason}."));
        }
        let is_cached = self.lab.cache_bytes > Some(0);
        let mut columns = vec!["filter", "false_positive_rate", "false_positives"];
        columns.push("false_positive_cache_hits");
        let has_ranges = self.policies.iter().any(|policy| policy.range_bits_per_key().is_some());
        columns.extend(has_ranges.then_some("range_filter_skips"));
        columns.extend(is_cached.then_some("cache_hits"));
        columns.push("ns_per_operation");
        let (filters, rates) = (Axis::linear("filter"), Axis::log("false_positive_rate"));
        report.show(Chart::new("False positives", filters, rates), &columns);
        report.note("A false positive that the store remembered cost no read.");
        report.note("Flushes and compactions are left out of the reads and the times.");
        report.note("Bits in memory are those at the end of the trace.");
        if !is_cached {
            report.note("The block cache was off.");
        }
        report.note(self.lab.page_cache_note());
    }

    fn why_nothing_was_read(&self, baseline: &Trial) -> &'static str {
        let mix = &self.mix;
        if mix.total() == mix.puts + mix.deletes {
            "the trace only writes"
        } else if mix.puts + mix.read_throughs == 0 {
            "the trace stores nothing, and the stores start empty"
        } else if baseline.stats.flushes == 0 {
            "all that was written fitted in the memtable"
        } else {
            "the memtable and the tables' key ranges answered every read"
        }
    }
}
