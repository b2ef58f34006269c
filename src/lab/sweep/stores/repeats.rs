//! The sweep over how often each absent key is asked for.

use std::path::Path;

use super::runner::{
    LOOKUPS_FOR_MISSES, READ_COLUMNS, READS, StoreSweep, SweepDefinition, with_per_1000,
};
use crate::lab::data::Chooser;
use crate::lab::measure::{Estimate, Expectation, Measurement};
use crate::lab::report::{Axis, Chart, Report, Row, Value, phrases};
use crate::lab::setup::Experiment;
use crate::lab::store::{DEFAULT_VALUE_BYTES, Fixture, check_none_found};
use crate::lab::sweep::policies::check_supported;
use crate::{FilterPolicy, Result};

const DEFINITION: SweepDefinition = SweepDefinition {
    name: "sweep repeats",
    title: "Wasted reads by how often each absent key is asked for",
    default_lookups: LOOKUPS_FOR_MISSES,
    default_value_bytes: DEFAULT_VALUE_BYTES,
};
const LOOKUPS_PER_KEY: [u64; 6] = [1, 3, 10, 30, 100, 300];
/// The setting that the conclusion quotes.
const QUOTED_LOOKUPS_PER_KEY: u64 = 100;

/// The setting of one row.
struct RepeatCase {
    has_false_positive_cache: bool,
    lookups_per_key: u64,
}

pub fn run(experiment: &Experiment, scratch: &Path) -> Result<Report> {
    let policies = experiment.policies(&[FilterPolicy::bloom]);
    check_supported(experiment, &policies, "a filter for keys", |policy| policy.kind().is_some())?;

    let mut sweep = StoreSweep::start(experiment, scratch, &DEFINITION)?;
    for policy in policies {
        let fixture = sweep.build_store(policy)?;
        for has_false_positive_cache in [false, true] {
            for lookups_per_key in LOOKUPS_PER_KEY {
                let case = RepeatCase { has_false_positive_cache, lookups_per_key };
                let row = measure(&sweep, &fixture, policy, case)?;
                sweep.report.add_row(row);
            }
        }
    }
    summarise(&mut sweep.report);

    let chart = Chart::new(DEFINITION.title, Axis::log("lookups_per_key"), Axis::log(READS));
    let mut columns = vec!["filter", "false_positive_cache", "lookups_per_key"];
    columns.extend(READ_COLUMNS);
    Ok(sweep.finish(chart.series(&["filter", "false_positive_cache"]), columns))
}

fn measure(
    sweep: &StoreSweep<'_>,
    fixture: &Fixture,
    policy: FilterPolicy,
    case: RepeatCase,
) -> Result<Row> {
    let experiment = sweep.experiment;
    let options = fixture.read_options().false_positive_cache(case.has_false_positive_cache);
    let db = options.open(fixture.path())?;

    let lookups = sweep.sizes.lookups;
    let pool_size = lookups.div_ceil(case.lookups_per_key);
    let chooser = Chooser::uniform(pool_size, experiment.seed)?;
    let misses = chooser.map(|index| sweep.keys.absent(index));
    let cost = experiment.look_up(&db, &experiment.filter_name(policy), lookups, misses)?;
    check_none_found(cost.found, fixture.path())?;

    let distinct_misses = (0..).map(|index| sweep.keys.absent(index));
    let mut expected = Expectation::of(&db.default_keyspace(), distinct_misses)?.reads_per_lookup;
    let measured = if case.has_false_positive_cache {
        // Only the first lookup of a key can cost a read.
        expected *= distinct_share(pool_size, lookups);
        cost.reads_per_lookup()
    } else {
        reads_with_repeats(&cost, pool_size)
    };

    let row = sweep
        .start_row(policy)
        .with("false_positive_cache", case.has_false_positive_cache)
        .with("lookups_per_key", case.lookups_per_key)
        .with("false_positives", cost.false_positives)
        .with("false_positive_cache_hits", cost.false_positive_cache_hits)
        .with_reads(&cost);
    Ok(with_per_1000(row, READS, measured, Some(expected)))
}

/// Of so many `lookups`, drawn uniformly from a pool, the share that are the first of their key.
fn distinct_share(pool_size: u64, lookups: u64) -> f64 {
    let pool_size = pool_size as f64;
    let lookups = lookups as f64;
    let chance_never_drawn = (1.0 - 1.0 / pool_size).powf(lookups);
    pool_size * (1.0 - chance_never_drawn) / lookups
}

/// A filter gives a key the same answer each time, so repeats add no certainty. With r lookups
/// for the average key, 1 + r trials are worth one independent trial.
fn reads_with_repeats(cost: &Measurement, pool_size: u64) -> Option<Estimate> {
    let reads = cost.disk_reads as f64;
    let trials = (cost.disk_reads + cost.filter_skips) as f64;
    let lookups = cost.lookups as f64;
    let weight = 1.0 / (1.0 + lookups / pool_size as f64);

    let share = Estimate::of_weighted_share(reads * weight, trials * weight)?;
    Some(share.times(trials / lookups))
}

fn summarise(report: &mut Report) {
    let quoted_rows = |has_cache: Value| {
        report.rows_where(&[
            ("lookups_per_key", QUOTED_LOOKUPS_PER_KEY.into()),
            ("false_positive_cache", has_cache),
        ])
    };
    let without_cache = quoted_rows(Value::Flag(false));
    let with_cache = quoted_rows(Value::Flag(true));
    let reads = phrases::changes(&without_cache, &with_cache, READS);
    report.set_conclusion(format!(
        "When each absent key is asked for {QUOTED_LOOKUPS_PER_KEY} times, remembering false \
         positives takes the reads wasted on 1,000 lookups {reads}."
    ));

    report.add_note("Keys are drawn at random from a pool, so the lookups per key are an average.");
    report.add_note(
        "With the cache, theory pays for each false positive once. The measurement rises above \
         that where there are more of them than the cache holds.",
    );
}
