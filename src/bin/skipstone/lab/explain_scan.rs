//! `skipstone explain` for a range or a prefix.

use anyhow::Result;
use serde_json::json;
use skipstone::{Keys, Keyspace};

use crate::answer::Answer;
use crate::flags::notation::Notation;
use crate::output::{TextTable, count, counted, print, print_json};

/// Seeks the first of `keys`, and tells what the filters did. Nothing else has read `keyspace`.
pub fn explain(
    keyspace: &Keyspace,
    mut keys: Keys,
    notation: &Notation,
    as_json: bool,
) -> Result<Answer> {
    let first = keys.next().transpose()?.map(|key| notation.to_text(&key));
    let stats = keyspace.stats();
    let rows = [stats.filter_checks, stats.filter_skips, stats.false_positives];
    let ranges =
        [stats.range_filter_checks, stats.range_filter_skips, stats.range_filter_false_positives];
    if as_json {
        let counts = |[checks, skips, false_positives]: [u64; 3]| json!({ "checks": checks, "skips": skips, "false_positives": false_positives });
        print_json(&json!({
            "found": first.is_some(),
            "first_key": first,
            "disk_reads": stats.disk_reads,
            "sorted_runs": stats.sorted_runs,
            "prefix_rule": counts(rows),
            "range_filter": counts(ranges),
        }))?;
    } else {
        let mut table = TextTable::new(["filter", "tables asked", "skipped", "false positives"]);
        for (name, counts) in [("prefix rule", rows), ("range filter", ranges)] {
            table.row([name.to_owned()].into_iter().chain(counts.map(count)));
        }
        let verdict = first.as_ref().map_or("Empty".into(), |key| format!("Starts at {key}"));
        let (reads, runs) =
            (counted(stats.disk_reads, "disk read"), counted(stats.sorted_runs, "sorted run"));
        print(format_args!("{table}\n\n{verdict}, with {reads} for {runs}."))?;
    }
    Ok(if first.is_some() { Answer::Yes } else { Answer::No })
}
