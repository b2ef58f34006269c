//! The sweep over the width of a scan's range.

use std::ops::Range;
use std::path::Path;

use super::range_theory::expected_reads_per_scan;
use super::runner::{StoreSweep, SweepDefinition, with_per_1000};
use crate::lab::data::{Chooser, Key, hex_key};
use crate::lab::measure::{Estimate, Measurement, Meter};
use crate::lab::report::{Axis, Chart, Report, Row, Value, phrases};
use crate::lab::setup::{Experiment, distinct};
use crate::lab::store::{DEFAULT_VALUE_BYTES, ROUND_LOOKUPS, ensure};
use crate::{Db, FilterPolicy, Result};

const DEFINITION: SweepDefinition = SweepDefinition {
    name: "sweep range",
    title: "Disk reads for a scan by the width of its range",
    default_lookups: 50_000,
    default_value_bytes: DEFAULT_VALUE_BYTES,
};
/// The widths, as the keys that an average range holds. The conclusion quotes the first.
const KEYS_PER_RANGE: [f64; 7] = [0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0];
/// In a store of very few keys, the widest ranges are cut to this share of the key range.
const MAX_WIDTH: f64 = 0.5;

const READS: &str = "reads_per_1000_scans";
const COLUMNS: [&str; 7] = [
    "filter",
    "keys_per_range",
    "empty_share",
    READS,
    "reads_per_1000_scans_low",
    "reads_per_1000_scans_high",
    "expected_reads_per_1000_scans",
];

pub fn run(experiment: &Experiment, scratch: &Path) -> Result<Report> {
    let mut sweep = StoreSweep::start(experiment, scratch, &DEFINITION)?;
    for policy in policies(experiment) {
        let fixture = sweep.build_store(policy)?;
        let db = fixture.open()?;
        for keys_per_range in KEYS_PER_RANGE {
            let row = measure(&sweep, &db, fixture.path(), policy, keys_per_range)?;
            sweep.report.add_row(row);
        }
    }
    summarise(&mut sweep.report);

    let chart = Chart::new(DEFINITION.title, Axis::log("keys_per_range"), Axis::log(READS));
    Ok(sweep.finish(chart.series(&["filter"]), COLUMNS.to_vec()))
}

/// A filter that has no range filter is followed by the same with one.
fn policies(experiment: &Experiment) -> Vec<FilterPolicy> {
    let mut policies = Vec::new();
    for policy in experiment.policies(&[FilterPolicy::bloom]) {
        policies.push(policy);
        if policy.range_bits_per_key().is_none() {
            policies.push(policy.range_filter(experiment.bits_per_key));
        }
    }
    distinct(policies)
}

fn measure(
    sweep: &StoreSweep<'_>,
    db: &Db,
    dir: &Path,
    policy: FilterPolicy,
    keys_per_range: f64,
) -> Result<Row> {
    let width = (keys_per_range / sweep.sizes.keys as f64).min(MAX_WIDTH);
    let cost = scan_random_ranges(sweep, db, dir, width)?;
    let empty_share = 1.0 - cost.found as f64 / cost.lookups as f64;

    // The theory leaves out what a prefix rule saves.
    let has_theory = policy.rule().is_none();
    let expected = if has_theory { Some(expected_reads_per_scan(db, width)) } else { None };

    let stats = db.stats();
    let row = sweep
        .start_row(policy)
        .with("keys_per_range", Value::Setting(keys_per_range))
        .with("empty_share", Value::Rate(empty_share))
        .with_memory(&stats)
        .with("range_filter_skips", cost.range_filter_skips)
        .with("range_filter_false_positives", cost.range_filter_false_positives)
        .with_reads(&cost);
    Ok(with_per_1000(row, READS, reads_per_scan(&cost, stats.sorted_runs), expected))
}

/// Asks for the first entry of random ranges, each a share `width` of the key range, and checks
/// the answers.
fn scan_random_ranges(
    sweep: &StoreSweep<'_>,
    db: &Db,
    dir: &Path,
    width: f64,
) -> Result<Measurement> {
    let experiment = sweep.experiment;
    let scans = sweep.sizes.lookups;
    let label = format!("Scanning ({})", experiment.filter_name(db.filter_policy()));
    let stage = experiment.start_stage(label, scans);

    let length = (width * u64::MAX as f64) as u64;
    let mut starts = Chooser::uniform(u64::MAX - length, experiment.seed)?;
    let mut found = 0;

    let meter = Meter::start(db);
    for done in 1..=scans {
        let start = starts.choose();
        let range = hex_key(start)..hex_key(start + length);
        let expected_key = first_key_in(&sweep.dataset.keys, &range);

        let entry = db.range(range).next().transpose()?;
        let key = entry.as_ref().map(|(key, _)| &key[..]);
        ensure(key == expected_key, dir, "a scan did not give the first key of its range")?;
        if key.is_some() {
            found += 1;
        }

        if done % ROUND_LOOKUPS == 0 {
            stage.advance(ROUND_LOOKUPS);
        }
    }
    stage.advance(scans % ROUND_LOOKUPS);
    Ok(Measurement { lookups: scans, found, ..meter.stop() })
}

fn first_key_in<'a>(sorted_keys: &'a [Key], range: &Range<Key>) -> Option<&'a [u8]> {
    let index = sorted_keys.partition_point(|key| *key < range.start);
    let key = sorted_keys.get(index)?;
    if *key < range.end { Some(key) } else { None }
}

/// Each run counts as a trial: it is either read or not. Once all are read, the trial is whether
/// the range reaches into one more block.
fn reads_per_scan(cost: &Measurement, runs: u64) -> Option<Estimate> {
    let trials = cost.lookups * runs;
    let certain_reads_per_trial = cost.disk_reads.checked_div(trials)?;
    let uncertain_reads = cost.disk_reads % trials;

    let share = Estimate::of_share(uncertain_reads, trials)?;
    Some(share.plus(certain_reads_per_trial as f64).times(runs as f64))
}

fn summarise(report: &mut Report) {
    let rows = report.rows_where(&[("keys_per_range", Value::Setting(KEYS_PER_RANGE[0]))]);
    let reads = phrases::by_filter(&rows, READS);
    let memory = phrases::memory(&rows);
    report
        .set_conclusion(format!("The disk reads for 1,000 narrow scans come to {reads}{memory}."));

    report.add_note("A scan starts at a random place, and stops at its first entry or its end.");
    report.add_note(
        "In theory a run is read if it has a key in the range, or in a slot that the range \
         touches. Theory gives a range filter of b bits 2^(b-2) slots per key. Its headers take \
         some of the bits, so it lets a little more through.",
    );
}
