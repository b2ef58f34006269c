//! The sweep over the share of lookups that ask for an absent key.

use std::path::Path;

use super::runner::{
    BLOOM_AND_RIBBON, LOOKUPS_FOR_HITS, READ_COLUMNS, READS, StoreSweep, SweepDefinition,
};
use crate::lab::data::Chooser;
use crate::lab::report::{Axis, Chart, Report, Value, phrases};
use crate::lab::setup::Experiment;
use crate::lab::store::{DEFAULT_VALUE_BYTES, Fixture, ensure};
use crate::{FilterPolicy, Result};

const DEFINITION: SweepDefinition = SweepDefinition {
    name: "sweep absent",
    title: "Disk reads by share of absent keys",
    default_lookups: LOOKUPS_FOR_HITS,
    default_value_bytes: DEFAULT_VALUE_BYTES,
};
const ABSENT_PERCENTS: [u64; 6] = [0, 20, 40, 60, 80, 100];

pub fn run(experiment: &Experiment, scratch: &Path) -> Result<Report> {
    let mut sweep = StoreSweep::start(experiment, scratch, &DEFINITION)?;
    for policy in experiment.baseline_and_policies(&BLOOM_AND_RIBBON) {
        let fixture = sweep.build_store(policy)?;
        for percent in ABSENT_PERCENTS {
            measure(&mut sweep, &fixture, policy, percent)?;
        }
    }
    summarise(&mut sweep.report);

    let chart = Chart::new(DEFINITION.title, Axis::linear("absent_share"), Axis::log(READS));
    let mut columns = vec!["filter", "absent_share"];
    columns.extend(READ_COLUMNS);
    Ok(sweep.finish(chart.series(&["filter"]), columns))
}

fn measure(
    sweep: &mut StoreSweep<'_>,
    fixture: &Fixture,
    policy: FilterPolicy,
    percent: u64,
) -> Result<()> {
    // The absent keys are spread evenly among the lookups, so their number is known exactly.
    let absent_among_first = |lookups: u64| lookups * percent / 100;
    let keys = sweep.keys;
    let stored_indexes = Chooser::uniform(sweep.sizes.keys, sweep.experiment.seed)?;
    let asked = (0..).zip(stored_indexes).map(|(lookup, stored_index)| {
        let is_absent = absent_among_first(lookup + 1) > absent_among_first(lookup);
        if is_absent { keys.absent(lookup) } else { keys.present(stored_index) }
    });

    let row = sweep.start_row(policy).with("absent_share", Value::Rate(percent as f64 / 100.0));
    let cost = sweep.measure_row(&fixture.open()?, row, asked)?;

    let present = sweep.sizes.lookups - absent_among_first(sweep.sizes.lookups);
    ensure(cost.found == present, fixture.path(), "the wrong number of keys was found")
}

fn summarise(report: &mut Report) {
    let rows = report.rows_where(&[("absent_share", Value::Rate(1.0))]);
    let reads = phrases::by_filter(&rows, READS);
    let memory = phrases::memory(&rows);
    report.set_conclusion(format!(
        "When every key is absent, the disk reads for 1,000 lookups come to {reads}{memory}."
    ));

    report
        .add_note("A present key takes one read, and filters spare it the runs that lie above it.");
}
