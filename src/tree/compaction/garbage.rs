//! Reclaims what deletions and expiry have made unreadable, which level sizes do not show.

use std::sync::Arc;

use super::job::{Action, Job};
use super::levels::{Levels, Pace};
use crate::entry::Time;
use crate::tree::directory::LiveTable;
use crate::tree::run::Run;
use crate::tree::version::{LAST_LEVEL, Version};

/// Deletions are worth a merge once it frees this share of what it reads, and this many bytes.
const MIN_GARBAGE_SHARE: f64 = 0.3;
const MIN_GARBAGE_BYTES: f64 = 32_768.0;

/// Drops tables that lie wholly within a newer range deletion, without reading them.
pub fn discard_covered(version: &Version) -> Option<Job> {
    version.runs.iter().enumerate().find_map(|(at, run)| {
        let is_covered = |table: &&Arc<LiveTable>| {
            let mut deletions = version.runs[..at]
                .iter()
                .filter_map(|newer| newer.deletions.covering(&table.range.start));
            deletions.any(|deletion| deletion.range.covers(&table.range))
        };
        let covered: Vec<_> = run.tables.iter().filter(is_covered).cloned().collect();
        (!covered.is_empty()).then(|| Job::in_place(run, covered, Action::Discard))
    })
}

/// Merges down a table that has mostly expired, or that deletes much of what lies beneath it.
pub fn pick(levels: &Levels<'_>, pace: Pace, now: Time) -> Option<Job> {
    let version = levels.version;
    // During a burst, level 0 is merged soon enough anyway.
    let first = if pace == Pace::Burst { version.level0().len() } else { 0 };
    (first..version.runs.len()).find_map(|at| {
        let (run, older) = (&version.runs[at], &version.runs[at + 1..]);
        let due = run.tables.iter().position(|table| {
            let has_expired =
                table.reader.properties().half_expired_at.is_some_and(|time| time <= now);
            has_expired || deletes_much(table, older)
        })?;
        Some(match run.level {
            0 => levels.merge_level0(),
            LAST_LEVEL => Job::in_place(run, vec![run.tables[due].clone()], Action::Merge),
            level => Job::merge_down(
                version,
                vec![run.part(due..due + 1)],
                level + 1,
                levels.table_bytes,
            ),
        })
    })
}

fn deletes_much(table: &LiveTable, older: &[Arc<Run>]) -> bool {
    let (tombstones, deletions) =
        (table.reader.properties().tombstones as f64, &table.reader.description.deletions);
    if tombstones == 0.0 && deletions.is_empty() {
        return false;
    }
    let beneath = |range, amount| older.iter().map(|run| run.estimate(range, amount)).sum::<f64>();
    let (own_bytes, bytes) =
        (table.data_bytes() as f64, beneath(&table.range, LiveTable::data_bytes));
    let by_key = bytes * (tombstones / beneath(&table.range, LiveTable::entries).max(1.0)).min(1.0);
    let by_range: f64 = deletions.iter().map(|range| beneath(range, LiveTable::data_bytes)).sum();
    let garbage = by_key + by_range + own_bytes * tombstones / table.entries().max(1) as f64;
    garbage >= MIN_GARBAGE_BYTES.max(MIN_GARBAGE_SHARE * (own_bytes + bytes))
}
