//! Sweeps over real stores, which count disk reads.

use std::path::Path;

use crate::lab::bench::VALUE_BYTES;
use crate::lab::experiment::filter_name;
use crate::lab::fixture::ensure;
use crate::lab::report::{Axis, Chart, Row, Value};
use crate::lab::theory::Expectation;
use crate::lab::{Chooser, Experiment, Keys, Measurement, Report};
use crate::{Db, FilterPolicy, Result};

const DEFAULT_KEYS: u64 = 500_000;
/// For rows that read for nearly every lookup, and for rows that count rare false positives.
const READING_LOOKUPS: u64 = 100_000;
const MISSING_LOOKUPS: u64 = 1_000_000;

const ABSENT_PERCENTS: [u64; 6] = [0, 20, 40, 60, 80, 100];
const ALLOCATION_BITS: [f64; 4] = [6.0, 8.0, 10.0, 12.0];
const HOT_RANGE: std::ops::Range<f64> = 0.45..0.55;
const HOT_SHARES: [f64; 6] = [0.1, 0.3, 0.5, 0.7, 0.9, 0.99];
/// Enough misses for filter memory to settle, however few are measured.
const SKEW_WARM_UP_LOOKUPS: u64 = 100_000;
const CACHE_SHARES: [f64; 6] = [0.01, 0.03, 0.1, 0.25, 0.5, 0.8];
/// Short values would put so many keys in a block that all blocks were about as popular.
const CACHE_VALUE_BYTES: usize = 100;

const READS: &str = "reads_per_1000_lookups";
const READ_COLUMNS: [&str; 4] = [
    READS,
    "reads_per_1000_lookups_low",
    "reads_per_1000_lookups_high",
    "expected_reads_per_1000_lookups",
];

pub fn absent(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Disk reads by share of absent keys";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, READING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, VALUE_BYTES));
    let mut report = lab.report("sweep absent", title, count, lookups);
    let [bloom, ribbon] = compared_kinds().map(|kind| kind(lab.bits_per_key));
    for policy in [FilterPolicy::none(), bloom, ribbon] {
        let fixture = lab.build(scratch, &contents, policy)?;
        for percent in ABSENT_PERCENTS {
            let absent_among = move |lookups: u64| lookups * percent / 100;
            let mix = (0..).zip(Chooser::uniform(count, lab.seed)?).map(|(at, index)| {
                let is_absent = absent_among(at + 1) > absent_among(at);
                if is_absent { keys.absent(at) } else { keys.present(index) }
            });
            let row = Row::default()
                .with("filter", filter_name(policy))
                .with("absent_share", Value::Rate(percent as f64 / 100.0));
            let (row, cost) = measure_row(lab, &fixture.open()?, row, lookups, mix)?;
            let is_right = cost.found == lookups - absent_among(lookups);
            ensure(is_right, fixture.path(), "the wrong number of keys was found")?;
            report.add(row);
        }
    }
    let chart = Chart::new(title, Axis::linear("absent_share"), Axis::log(READS));
    report.note("A present key takes one read, and filters spare it the runs that lie above it.");
    Ok(finish(lab, report, chart.series(&["filter"]), &["filter", "absent_share"]))
}

pub fn allocation(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Wasted reads with equal and with optimised bits";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, MISSING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, VALUE_BYTES));
    let mut report = lab.report("sweep allocation", title, count, lookups);
    let series = compared_kinds().into_iter().flat_map(|kind| [(kind, true), (kind, false)]);
    for (kind, is_equal) in series {
        for bits in ALLOCATION_BITS {
            let policy = if is_equal { kind(bits).uniform() } else { kind(bits) };
            let fixture = lab.build(scratch, &contents, policy)?;
            let row = Row::default()
                .with("filter", filter_name(policy))
                .with("allocation", if is_equal { "equal" } else { "optimised" })
                .with("bits_per_key", Value::Setting(bits));
            let misses = (0..).map(|index| keys.absent(index));
            report.add(measure_row(lab, &fixture.open()?, row, lookups, misses)?.0);
        }
    }
    report.forget("bits_per_key");
    report.note("Optimised filters have more bits in small sorted runs, and fewer in large ones.");
    let chart = Chart::new(title, Axis::linear("bits_per_key"), Axis::log(READS));
    let columns = ["filter", "allocation", "bits_per_key", "memory_bits_per_key"];
    Ok(finish(lab, report, chart.series(&["filter", "allocation"]), &columns))
}

pub fn skew(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Wasted reads by share of misses in a tenth of the keys";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, MISSING_LOOKUPS)?;
    let contents = lab.generate(count, VALUE_BYTES);
    let mut report = lab.report("sweep skew", title, count, lookups);
    for policy in compared_kinds().map(|kind| kind(lab.bits_per_key)) {
        let fixture = lab.build(scratch, &contents, policy)?;
        for share in HOT_SHARES {
            let db = fixture.open()?;
            let mut misses =
                Chooser::hot_range(u64::MAX, HOT_RANGE, share, lab.seed)?.map(Keys::absent_at);
            lab.look_up(&db, "warming up", SKEW_WARM_UP_LOOKUPS, &mut misses)?;
            let row = Row::default()
                .with("filter", filter_name(policy))
                .with("hot_share", Value::Rate(share));
            report.add(measure_row(lab, &db, row, lookups, misses)?.0);
        }
    }
    report.set("warm_up_lookups", SKEW_WARM_UP_LOOKUPS);
    report.note("At 10% the misses are spread evenly. Only Ribbon's memory follows them.");
    report.note("Move reads are what that cost, from the start of the warm-up.");
    let chart = Chart::new(title, Axis::linear("hot_share"), Axis::log(READS));
    let columns = ["filter", "hot_share", "filter_move_reads"];
    Ok(finish(lab, report, chart.series(&["filter"]), &columns))
}

pub fn cache(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Disk reads for present keys by cache size";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, READING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, CACHE_VALUE_BYTES));
    let fixture = lab.build(scratch, &contents, FilterPolicy::bloom(lab.bits_per_key))?;
    let store_bytes = fixture.open()?.stats().table_bytes;
    let mut report = lab.report("sweep cache", title, count, lookups);
    // A fifth of the keys come to seven requests for each block, which fill any of these caches.
    let warm_up = count.div_ceil(5);
    let choosers = [
        ("uniform", Chooser::uniform(count, lab.seed)?),
        ("zipfian", Chooser::zipfian(count, lab.seed)?),
    ];
    for (name, chooser) in choosers {
        for (share, admission) in CACHE_SHARES.into_iter().flat_map(|at| [(at, false), (at, true)])
        {
            let bytes = (store_bytes as f64 * share) as u64;
            let options = fixture.options.clone().read_only(true).cache_admission(admission);
            let db = options.cache_bytes(bytes as usize).open(fixture.path())?;
            let mut asked = chooser.clone().map(|index| keys.present(index));
            lab.look_up(&db, "warming up", warm_up, &mut asked)?;
            let cost = lab.look_up(&db, name, lookups, asked)?;
            ensure(cost.found == lookups, fixture.path(), "a stored key was not found")?;
            let row = Row::default()
                .with("distribution", name)
                .with("cache_share", Value::Rate(share))
                .with("cache_bytes", bytes)
                .with("admission", admission)
                .with("cache_hits", cost.cache_hits);
            report.add(with_cost(row, &cost, (name == "uniform").then_some(1.0 - share)));
        }
    }
    report.set("table_bytes", store_bytes);
    report.set("warm_up_lookups", warm_up);
    report.note(
        "Cache share is of the tables' size. Admission lets a block in on its second request.",
    );
    report
        .note("Theory is for uniform reads: a cache spares its share of them, less its overhead.");
    let chart = Chart::new(title, Axis::linear("cache_share"), Axis::linear(READS));
    let columns = ["distribution", "cache_share", "admission"];
    Ok(finish(lab, report, chart.series(&["distribution", "admission"]), &columns))
}

fn compared_kinds() -> [fn(f64) -> FilterPolicy; 2] {
    [FilterPolicy::bloom, FilterPolicy::ribbon]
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
    let (stats, expected) = (db.stats(), Expectation::of(db, keys)?);
    let row = row.with_memory(&stats).with("filter_move_reads", stats.filter_move_reads);
    Ok((with_cost(row, &cost, Some(expected.reads_per_lookup)), cost))
}

fn with_cost(row: Row, cost: &Measurement, expected_per_lookup: Option<f64>) -> Row {
    let measured = cost.reads_per_lookup().map(|reads| reads.times(1000.0));
    let expected = expected_per_lookup.map(|reads| reads * 1000.0);
    row.with_reads(cost).with_estimate(READS, Value::Number, measured, expected)
}

fn finish(lab: &Experiment, mut report: Report, chart: Chart, settings: &[&'static str]) -> Report {
    let mut columns = [settings, &READ_COLUMNS].concat();
    columns.extend(lab.direct_reads.then_some("device_read_bytes"));
    report.show(chart, &columns);
    report.note(lab.page_cache_note());
    report
}
