//! The sweep over the width of a scan's range.

use std::path::Path;

use super::stores::{DEFAULT_KEYS, start};
use crate::lab::bench::VALUE_BYTES;
use crate::lab::fixture::ensure;
use crate::lab::keys::hex;
use crate::lab::report::{Axis, Chart, Row, Value, words};
use crate::lab::setup::{ROUND_LOOKUPS, distinct};
use crate::lab::theory::Estimate;
use crate::lab::{Chooser, Experiment, Measurement, Report};
use crate::{Bytes, Db, FilterPolicy, Result, TableSummary};

const DEFAULT_SCANS: u64 = 50_000;
/// In mean gaps between keys, so also the keys that an average range holds.
const WIDTHS: [f64; 7] = [0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0];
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

pub fn sweep(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Disk reads for a scan by the width of its range";
    let (count, scans) = lab.sizes(DEFAULT_KEYS, DEFAULT_SCANS)?;
    let contents = lab.generate(count, VALUE_BYTES)?;
    let mut report = start(lab, "sweep range", title, &contents, scans);
    let with_and_without = |policy: FilterPolicy| {
        [policy, policy.range_filter(policy.range_bits_per_key().unwrap_or(lab.bits_per_key))]
    };
    for policy in
        distinct(lab.policies(&[FilterPolicy::bloom]).into_iter().flat_map(with_and_without))
    {
        let fixture = lab.build(scratch, &contents, policy)?;
        fixture.note_cap(&mut report);
        let db = fixture.open()?;
        for gaps in WIDTHS {
            // A store of very few keys has no room for the widest.
            let width = (gaps / count as f64).min(0.5);
            let cost = scan(lab, &db, (fixture.path(), &contents.keys), width, scans)?;
            let expected = policy.rule().is_none().then(|| expected_reads(&db, width) * 1000.0);
            let stats = db.stats();
            let measured =
                reads_per_scan(&cost, stats.sorted_runs).map(|reads| reads.times(1000.0));
            let row = Row::default()
                .with("filter", lab.name(policy))
                .with("keys_per_range", Value::Setting(gaps))
                .with("empty_share", Value::Rate(1.0 - cost.found as f64 / scans as f64))
                .with_memory(&stats)
                .with("range_filter_skips", cost.range_filter_skips)
                .with("range_filter_false_positives", cost.range_filter_false_positives)
                .with_reads(&cost);
            report.add(row.with_estimate(READS, Value::Number, measured, expected));
        }
    }
    let rows = report.rows_at(&[("keys_per_range", Value::Setting(WIDTHS[0]))]);
    let (reads, memory) = (words::by_filter(&rows, READS), words::memory(&rows));
    report.conclude(format!("The disk reads for 1,000 narrow scans come to {reads}{memory}."));
    report.note("A scan starts at a random place, and stops at its first entry or its end.");
    report.note(
        "In theory a run is read if it has a key in the range, or in a slot that the range \
         touches. Theory gives a range filter of b bits 2^(b-2) slots per key. Its headers take \
         some of the bits, so it lets a little more through.",
    );
    report.note(lab.page_cache_note());
    let mut columns = COLUMNS.to_vec();
    columns.extend(lab.direct_reads.then_some("device_read_bytes"));
    let chart = Chart::new(title, Axis::log("keys_per_range"), Axis::log(READS));
    report.show(chart.series(&["filter"]), &columns);
    Ok(report)
}

/// Asks for the first entry of `scans` random ranges, each `width` of the key space. The answers
/// must be those of the `stored` keys.
fn scan(
    lab: &Experiment,
    db: &Db,
    (dir, stored): (&Path, &[[u8; 16]]),
    width: f64,
    scans: u64,
) -> Result<Measurement> {
    let stage = lab.stage(format!("Scanning ({})", lab.name(db.filter_policy())), scans);
    let width = (width * u64::MAX as f64) as u64;
    let starts = Chooser::uniform(u64::MAX - width, lab.seed)?;
    let (cost, found) = Measurement::of(db, || {
        let mut found = 0;
        for (done, start) in (1..=scans).zip(starts) {
            let (start, end) = (hex(start), hex(start + width));
            let first = db.range(start..end).next().transpose()?.map(|entry| entry.0);
            let next = stored.get(stored.partition_point(|key| *key < start));
            let is_right = first.as_deref() == next.filter(|&&key| key < end).map(|key| &key[..]);
            ensure(is_right, dir, "a scan did not give the first key of its range")?;
            found += u64::from(first.is_some());
            if done % ROUND_LOOKUPS == 0 {
                stage.advance(ROUND_LOOKUPS);
            }
        }
        stage.advance(scans % ROUND_LOOKUPS);
        Ok(found)
    })?;
    Ok(Measurement { lookups: scans, found, ..cost })
}

/// Each run is a trial: it is read, or it is spared. Once all are read, the trial is whether the
/// range reaches into one more block.
fn reads_per_scan(cost: &Measurement, runs: u64) -> Option<Estimate> {
    let trials = cost.lookups * runs;
    let (whole, rest) = (cost.disk_reads.checked_div(trials)? as f64, cost.disk_reads % trials);
    let Estimate { value, low, high } = Estimate::of_share(rest, trials)?;
    Some(Estimate { value: whole + value, low: whole + low, high: whole + high }.times(runs as f64))
}

/// For a range that takes `width` of the key space, among keys that are spread evenly over it.
fn expected_reads(db: &Db, width: f64) -> f64 {
    let slots_per_key = db.filter_policy().range_bits_per_key().map(|bits| (bits - 2.0).exp2());
    let keys = db.stats().table_entries as f64;
    let reads = |run: &[TableSummary]| {
        let infos = || run.iter().map(|table| &table.info);
        let covered: f64 = infos().map(|info| place(&info.last_key) - place(&info.first_key)).sum();
        let share = infos().map(|info| info.entries as f64).sum::<f64>() / keys;
        let holds_key = chance_of_key(keys * width, share);
        // Together, the slots at the two ends stick out of the range by one slot.
        let is_let_through = slots_per_key.map_or(1.0, |slots| 1.0 - (-1.0 / slots).exp());
        holds_key + (1.0 - holds_key) * covered * is_let_through
    };
    db.tables().chunk_by(|one, next| one.run == next.run).map(reads).sum()
}

/// That a run with a `share` of the keys has one in a range. The store's keys in the range are a
/// Poisson number with that `mean`, and its runs take them in turns.
fn chance_of_key(mean: f64, share: f64) -> f64 {
    let (mut chance_of_count, mut missed) = ((-mean).exp(), 0.0);
    for count in (0..).map(f64::from).take_while(|count| count * share < 1.0) {
        missed += chance_of_count * (1.0 - count * share);
        chance_of_count *= mean / (count + 1.0);
    }
    1.0 - missed
}

/// Where a generated key lies in the key space, from 0 to 1.
fn place(key: &Option<Bytes>) -> f64 {
    let digits = key.iter().flatten().filter_map(|&digit| char::from(digit).to_digit(16));
    digits.rfold(0.0, |place, digit| (place + f64::from(digit)) / 16.0)
}
