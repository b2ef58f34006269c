//! The sweep over how often each absent key is asked for.

use std::path::Path;

use super::stores::{DEFAULT_KEYS, MISSING_LOOKUPS, READS, finish, start};
use crate::lab::bench::VALUE_BYTES;
use crate::lab::fixture::ensure;
use crate::lab::report::{Axis, Chart, Row, Value, words};
use crate::lab::theory::{Estimate, Expectation};
use crate::lab::{Chooser, Experiment, Keys, Measurement, Report};
use crate::{FilterPolicy, Result};

const LOOKUPS_PER_KEY: [u64; 6] = [1, 3, 10, 30, 100, 300];
/// The setting that the conclusion tells of.
const TOLD: u64 = 100;

pub fn sweep(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Wasted reads by how often each absent key is asked for";
    let is_filter = |policy: &FilterPolicy| policy.kind().is_some();
    let policies = lab.policies_for(&[FilterPolicy::bloom], "a filter for keys", is_filter)?;
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, MISSING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, VALUE_BYTES)?);
    let mut report = start(lab, "sweep repeats", title, &contents, lookups);
    let cases = [false, true].map(|remembers| LOOKUPS_PER_KEY.map(|times| (remembers, times)));
    for policy in policies {
        let fixture = lab.build(scratch, &contents, policy)?;
        fixture.note_cap(&mut report);
        for (remembers, times) in cases.concat() {
            let db = fixture.reading().false_positive_cache(remembers).open(fixture.path())?;
            let pool = lookups.div_ceil(times);
            let misses = Chooser::uniform(pool, lab.seed)?.map(|index| keys.absent(index));
            let cost = lab.look_up(&db, &lab.name(policy), lookups, misses)?;
            ensure(cost.found == 0, fixture.path(), "a key that was never stored was found")?;

            let fresh =
                Expectation::of(&db.default_keyspace(), (0..).map(|index| keys.absent(index)))?;
            let (measured, paid_share) = match remembers {
                true => (cost.reads_per_lookup(), distinct_share(pool, lookups)),
                false => (reads_with_repeats(&cost, pool), 1.0),
            };
            let row = Row::default()
                .with("filter", lab.name(policy))
                .with("false_positive_cache", remembers)
                .with("lookups_per_key", times)
                .with("false_positives", cost.false_positives)
                .with("false_positive_cache_hits", cost.false_positive_cache_hits)
                .with_reads(&cost);
            let expected = fresh.reads_per_lookup * paid_share * 1000.0;
            let measured = measured.map(|reads| reads.times(1000.0));
            report.add(row.with_estimate(READS, Value::Number, measured, Some(expected)));
        }
    }
    conclude(&mut report);
    let chart = Chart::new(title, Axis::log("lookups_per_key"), Axis::log(READS));
    let columns = &["filter", "false_positive_cache", "lookups_per_key"];
    Ok(finish(lab, report, chart.series(&columns[..2]), columns))
}

fn conclude(report: &mut Report) {
    let [off, on] = [false, true].map(|remembers| {
        let times = ("lookups_per_key", TOLD.into());
        report.rows_at(&[times, ("false_positive_cache", remembers.into())])
    });
    let reads = words::changes(&off, &on, READS);
    report.conclude(format!(
        "When each absent key is asked for {TOLD} times, remembering false positives takes the \
         reads wasted on 1,000 lookups {reads}."
    ));
    report.note("Keys are drawn at random from a pool, so the lookups per key are an average.");
    report.note(
        "With the cache, theory pays for each false positive once. The measurement rises above \
         that where there are more of them than the cache holds.",
    );
}

/// Of `lookups` uniform draws from `pool`, the share that are the first of their key.
fn distinct_share(pool: u64, lookups: u64) -> f64 {
    let (pool, lookups) = (pool as f64, lookups as f64);
    pool * (1.0 - (1.0 - 1.0 / pool).powf(lookups)) / lookups
}

/// A filter gives a key the same answer each time, so repeats add no certainty. With r lookups
/// for the average key, 1 + r trials are worth one independent trial.
fn reads_with_repeats(cost: &Measurement, pool: u64) -> Option<Estimate> {
    let (trials, lookups) = ((cost.disk_reads + cost.filter_skips) as f64, cost.lookups as f64);
    let worth = 1.0 / (1.0 + lookups / pool as f64);
    let share = Estimate::of_weight(cost.disk_reads as f64 * worth, trials * worth)?;
    Some(share.times(trials / lookups))
}
