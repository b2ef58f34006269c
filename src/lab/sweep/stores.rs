//! Sweeps over real stores, which count disk reads.

use std::path::Path;

use super::with_bits;
use crate::lab::bench::VALUE_BYTES;
use crate::lab::contents::Contents;
use crate::lab::fixture::ensure;
use crate::lab::report::{Axis, Chart, Row, Value, words};
use crate::lab::setup::Kind;
use crate::lab::theory::Expectation;
use crate::lab::{Chooser, Experiment, Keys, Measurement, Report};
use crate::{Db, FilterPolicy, Result};

pub const DEFAULT_KEYS: u64 = 500_000;
/// For rows that read for nearly every lookup, and for rows that count rare false positives.
pub const READING_LOOKUPS: u64 = 100_000;
pub const MISSING_LOOKUPS: u64 = 1_000_000;

const USUAL_KINDS: [Kind; 2] = [FilterPolicy::bloom, FilterPolicy::ribbon];
const ABSENT_PERCENTS: [u64; 6] = [0, 20, 40, 60, 80, 100];
const ALLOCATION_BITS: [f64; 4] = [6.0, 8.0, 10.0, 12.0];
const HOT_RANGE: std::ops::Range<f64> = 0.45..0.55;
const HOT_SHARES: [f64; 6] = [0.1, 0.3, 0.5, 0.7, 0.9, 0.99];
/// Enough misses for filter memory to settle, however few are measured.
const SKEW_WARM_UP_LOOKUPS: u64 = 100_000;

pub const READS: &str = "reads_per_1000_lookups";
const READ_COLUMNS: [&str; 4] = [
    READS,
    "reads_per_1000_lookups_low",
    "reads_per_1000_lookups_high",
    "expected_reads_per_1000_lookups",
];

pub fn absent(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Disk reads by share of absent keys";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, READING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, VALUE_BYTES)?);
    let mut report = start(lab, "sweep absent", title, &contents, lookups);
    for policy in lab.policies_after_none(&USUAL_KINDS) {
        let fixture = lab.build(scratch, &contents, policy)?;
        fixture.note_cap(&mut report);
        for percent in ABSENT_PERCENTS {
            let absent_among = move |lookups: u64| lookups * percent / 100;
            let mix = (0..).zip(Chooser::uniform(count, lab.seed)?).map(|(at, index)| {
                let is_absent = absent_among(at + 1) > absent_among(at);
                if is_absent { keys.absent(at) } else { keys.present(index) }
            });
            let row = Row::default()
                .with("filter", lab.name(policy))
                .with("absent_share", Value::Rate(percent as f64 / 100.0));
            let (row, cost) = measure_row(lab, &fixture.open()?, row, lookups, mix)?;
            let is_right = cost.found == lookups - absent_among(lookups);
            ensure(is_right, fixture.path(), "the wrong number of keys was found")?;
            report.add(row);
        }
    }
    let rows = report.rows_at(&[("absent_share", Value::Rate(1.0))]);
    let (reads, memory) = (words::by_filter(&rows, READS), words::memory(&rows));
    report.conclude(format!(
        "When every key is absent, the disk reads for 1,000 lookups come to {reads}{memory}."
    ));
    let chart = Chart::new(title, Axis::linear("absent_share"), Axis::log(READS));
    report.note("A present key takes one read, and filters spare it the runs that lie above it.");
    Ok(finish(lab, report, chart.series(&["filter"]), &["filter", "absent_share"]))
}

pub fn allocation(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Wasted reads with equal and with optimised bits";
    let has_bits_to_share = |policy: &FilterPolicy| policy.kind().is_some() && !policy.is_uniform();
    let filters = lab.policies_for(&USUAL_KINDS, "filters without uniform", has_bits_to_share)?;
    let filters = lab.at_usual_bits(filters);
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, MISSING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, VALUE_BYTES)?);
    let mut report = start(lab, "sweep allocation", title, &contents, lookups);
    for (filter, is_equal) in filters.into_iter().flat_map(|at| [(at, true), (at, false)]) {
        for bits in ALLOCATION_BITS {
            let policy = with_bits(if is_equal { filter.uniform() } else { filter }, bits);
            let fixture = lab.build(scratch, &contents, policy)?;
            fixture.note_cap(&mut report);
            let row = Row::default()
                .with("filter", lab.name(filter))
                .with("allocation", if is_equal { "equal" } else { "optimised" })
                .with("bits_per_key", Value::Setting(bits));
            let misses = (0..).map(|index| keys.absent(index));
            report.add(measure_row(lab, &fixture.open()?, row, lookups, misses)?.0);
        }
    }
    let [equal, optimised] = ["equal", "optimised"].map(|allocation| {
        report.rows_at(&[("allocation", allocation.into()), ("bits_per_key", Value::Setting(10.0))])
    });
    let (reads, memory) = (words::changes(&equal, &optimised, READS), words::memory(&optimised));
    report.conclude(format!(
        "Optimised bits take the reads wasted on 1,000 absent keys {reads}{memory}."
    ));
    report.forget("bits_per_key");
    report.note("Optimised filters have more bits in small sorted runs, and fewer in large ones.");
    let chart = Chart::new(title, Axis::linear("bits_per_key"), Axis::log(READS));
    let columns = ["filter", "allocation", "bits_per_key", "memory_bits_per_key"];
    Ok(finish(lab, report, chart.series(&["filter", "allocation"]), &columns))
}

pub fn skew(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Wasted reads by share of misses in a tenth of the keys";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, MISSING_LOOKUPS)?;
    let contents = lab.generate(count, VALUE_BYTES)?;
    let mut report = start(lab, "sweep skew", title, &contents, lookups);
    for policy in lab.policies(&USUAL_KINDS) {
        let fixture = lab.build(scratch, &contents, policy)?;
        fixture.note_cap(&mut report);
        for share in HOT_SHARES {
            let db = fixture.open()?;
            let mut misses =
                Chooser::hot_range(u64::MAX, HOT_RANGE, share, lab.seed)?.map(Keys::absent_at);
            lab.look_up(&db, "warming up", SKEW_WARM_UP_LOOKUPS, &mut misses)?;
            let row = Row::default()
                .with("filter", lab.name(policy))
                .with("hot_share", Value::Rate(share));
            report.add(measure_row(lab, &db, row, lookups, misses)?.0);
        }
    }
    let [even, skewed] = [HOT_SHARES[0], HOT_SHARES[HOT_SHARES.len() - 1]]
        .map(|share| report.rows_at(&[("hot_share", Value::Rate(share))]));
    let (reads, memory) = (words::changes(&even, &skewed, READS), words::memory(&skewed));
    report.conclude(format!(
        "As misses gather in a tenth of the keys, the reads wasted on 1,000 go {reads}{memory}."
    ));
    report.set("warm_up_lookups", SKEW_WARM_UP_LOOKUPS);
    report.note("At 10% the misses are spread evenly. Only Ribbon's memory follows them.");
    report.note("Move reads are what that cost, from the start of the warm-up.");
    let chart = Chart::new(title, Axis::linear("hot_share"), Axis::log(READS));
    let columns = ["filter", "hot_share", "filter_move_reads"];
    Ok(finish(lab, report, chart.series(&["filter"]), &columns))
}

pub fn start<K>(
    lab: &Experiment,
    name: &str,
    title: &str,
    contents: &Contents<K>,
    lookups: u64,
) -> Report {
    let mut report = lab.report(name, title, contents.keys.len() as u64, lookups);
    contents.describe(&mut report);
    report
}

/// Completes `row` with what `lookups` of `keys` cost in a store that has no cache.
fn measure_row(
    lab: &Experiment,
    db: &Db,
    row: Row,
    lookups: u64,
    keys: impl Iterator<Item = [u8; 16]> + Clone,
) -> Result<(Row, Measurement)> {
    let cost = lab.look_up(db, &row.get("filter").to_string(), lookups, keys.clone())?;
    let (stats, expected) = (db.stats(), Expectation::of(&db.default_keyspace(), keys)?);
    let row = row.with_memory(&stats).with("filter_move_reads", stats.filter_move_reads);
    Ok((with_cost(row, &cost, Some(expected.reads_per_lookup)), cost))
}

pub fn with_cost(row: Row, cost: &Measurement, expected_per_lookup: Option<f64>) -> Row {
    let measured = cost.reads_per_lookup().map(|reads| reads.times(1000.0));
    let expected = expected_per_lookup.map(|reads| reads * 1000.0);
    row.with_reads(cost).with_estimate(READS, Value::Number, measured, expected)
}

pub fn finish(
    lab: &Experiment,
    mut report: Report,
    chart: Chart,
    settings: &[&'static str],
) -> Report {
    let mut columns = [settings, &READ_COLUMNS].concat();
    columns.extend(lab.direct_reads.then_some("device_read_bytes"));
    report.show(chart, &columns);
    report.note(lab.page_cache_note());
    report
}
