//! The sweep over the share of misses that fall in one tenth of the key range.

use std::ops::Range;
use std::path::Path;

use super::runner::{
    BLOOM_AND_RIBBON, LOOKUPS_FOR_MISSES, READ_COLUMNS, READS, StoreSweep, SweepDefinition,
};
use crate::Result;
use crate::lab::data::{Chooser, Keys};
use crate::lab::report::{Axis, Chart, Report, Value, phrases};
use crate::lab::setup::Experiment;
use crate::lab::store::DEFAULT_VALUE_BYTES;

const DEFINITION: SweepDefinition = SweepDefinition {
    name: "sweep skew",
    title: "Wasted reads by share of misses in a tenth of the keys",
    default_lookups: LOOKUPS_FOR_MISSES,
    default_value_bytes: DEFAULT_VALUE_BYTES,
};
const HOT_RANGE: Range<f64> = 0.45..0.55;
/// The hot range gets this share of the misses when they are spread evenly.
const EVEN_SHARE: f64 = 0.1;
const HIGHEST_SHARE: f64 = 0.99;
const HOT_SHARES: [f64; 6] = [EVEN_SHARE, 0.3, 0.5, 0.7, 0.9, HIGHEST_SHARE];
/// Enough misses for filter memory to settle, however few are measured.
const WARM_UP_LOOKUPS: u64 = 100_000;

pub fn run(experiment: &Experiment, scratch: &Path) -> Result<Report> {
    let mut sweep = StoreSweep::start(experiment, scratch, &DEFINITION)?;
    for policy in experiment.policies(&BLOOM_AND_RIBBON) {
        let fixture = sweep.build_store(policy)?;
        for share in HOT_SHARES {
            let db = fixture.open()?;
            let positions = Chooser::hot_range(u64::MAX, HOT_RANGE, share, experiment.seed)?;
            let mut misses = positions.map(Keys::absent_at);
            experiment.look_up(&db, "warming up", WARM_UP_LOOKUPS, &mut misses)?;

            let row = sweep.start_row(policy).with("hot_share", Value::Rate(share));
            sweep.measure_row(&db, row, misses)?;
        }
    }
    summarise(&mut sweep.report);

    let chart = Chart::new(DEFINITION.title, Axis::linear("hot_share"), Axis::log(READS));
    let mut columns = vec!["filter", "hot_share", "filter_move_reads"];
    columns.extend(READ_COLUMNS);
    Ok(sweep.finish(chart.series(&["filter"]), columns))
}

fn summarise(report: &mut Report) {
    let even = report.rows_where(&[("hot_share", Value::Rate(EVEN_SHARE))]);
    let skewed = report.rows_where(&[("hot_share", Value::Rate(HIGHEST_SHARE))]);
    let reads = phrases::changes(&even, &skewed, READS);
    let memory = phrases::memory(&skewed);
    report.set_conclusion(format!(
        "As misses gather in a tenth of the keys, the reads wasted on 1,000 go {reads}{memory}."
    ));

    report.set_parameter("warm_up_lookups", WARM_UP_LOOKUPS);
    report.add_note("At 10% the misses are spread evenly. Only Ribbon's memory follows them.");
    report.add_note("Move reads are what that cost, from the start of the warm-up.");
}
