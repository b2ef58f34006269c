//! What the filters did for the start of a scan.

use anyhow::Result;
use serde_json::{Value, json};
use skipstone::{Iter, Keyspace};

use crate::flags::notation::Notation;
use crate::output::{TextTable, count, counted};

pub struct ExplainedScan {
    /// As text. `None` if the scan is empty.
    first_key: Option<String>,
    disk_reads: u64,
    sorted_runs: u64,
    prefix_rule: FilterCounts,
    range_filter: FilterCounts,
}

/// How often one kind of filter was asked, and what came of it.
struct FilterCounts {
    checks: u64,
    skips: u64,
    false_positives: u64,
}

impl ExplainedScan {
    /// Seeks the first of `entries`. Nothing else may have read `keyspace`, since all its counts
    /// are taken for the scan's.
    pub fn run(keyspace: &Keyspace, entries: Iter, notation: &Notation) -> Result<Self> {
        let mut keys = entries.keys();
        let first_key = keys.next().transpose()?;
        let stats = keyspace.stats();

        Ok(Self {
            first_key: first_key.map(|key| notation.to_text(&key)),
            disk_reads: stats.disk_reads,
            sorted_runs: stats.sorted_runs,
            prefix_rule: FilterCounts {
                checks: stats.filter_checks,
                skips: stats.filter_skips,
                false_positives: stats.false_positives,
            },
            range_filter: FilterCounts {
                checks: stats.range_filter_checks,
                skips: stats.range_filter_skips,
                false_positives: stats.range_filter_false_positives,
            },
        })
    }

    pub fn is_empty(&self) -> bool {
        self.first_key.is_none()
    }

    pub fn to_json(&self) -> Value {
        json!({
            "found": !self.is_empty(),
            "first_key": self.first_key,
            "disk_reads": self.disk_reads,
            "sorted_runs": self.sorted_runs,
            "prefix_rule": self.prefix_rule.to_json(),
            "range_filter": self.range_filter.to_json(),
        })
    }

    pub fn to_text(&self) -> String {
        let mut table = TextTable::new(["filter", "tables asked", "skipped", "false positives"]);
        self.prefix_rule.add_to(&mut table, "prefix rule");
        self.range_filter.add_to(&mut table, "range filter");

        let verdict = match &self.first_key {
            Some(key) => format!("Starts at {key}"),
            None => "Empty".into(),
        };
        let reads = counted(self.disk_reads, "disk read");
        let runs = counted(self.sorted_runs, "sorted run");
        format!("{table}\n\n{verdict}, with {reads} for {runs}.")
    }
}

impl FilterCounts {
    fn to_json(&self) -> Value {
        json!({
            "checks": self.checks,
            "skips": self.skips,
            "false_positives": self.false_positives,
        })
    }

    fn add_to(&self, table: &mut TextTable, name: &str) {
        table.row([name, &count(self.checks), &count(self.skips), &count(self.false_positives)]);
    }
}
