//! The sweep that sets equal bits for every table against more bits for small sorted runs.

use std::path::Path;

use super::runner::{
    BLOOM_AND_RIBBON, LOOKUPS_FOR_MISSES, READ_COLUMNS, READS, StoreSweep, SweepDefinition,
};
use crate::lab::report::{Axis, Chart, Report, Row, Value, phrases};
use crate::lab::setup::Experiment;
use crate::lab::store::DEFAULT_VALUE_BYTES;
use crate::lab::sweep::policies::{check_supported, ignoring_bits, with_bits};
use crate::{FilterPolicy, Result};

const DEFINITION: SweepDefinition = SweepDefinition {
    name: "sweep allocation",
    title: "Wasted reads with equal and with optimised bits",
    default_lookups: LOOKUPS_FOR_MISSES,
    default_value_bytes: DEFAULT_VALUE_BYTES,
};
const BITS_PER_KEY: [f64; 4] = [6.0, 8.0, 10.0, 12.0];
/// The setting that the conclusion quotes.
const QUOTED_BITS: f64 = 10.0;

/// How the bits are shared out among the tables.
#[derive(Clone, Copy)]
enum Allocation {
    Equal,
    Optimised,
}

impl Allocation {
    fn name(self) -> &'static str {
        match self {
            Self::Equal => "equal",
            Self::Optimised => "optimised",
        }
    }

    fn apply(self, policy: FilterPolicy) -> FilterPolicy {
        match self {
            Self::Equal => policy.uniform(),
            Self::Optimised => policy,
        }
    }
}

pub fn run(experiment: &Experiment, scratch: &Path) -> Result<Report> {
    let policies = experiment.policies(&BLOOM_AND_RIBBON);
    let has_bits_to_share = |policy: FilterPolicy| policy.kind().is_some() && !policy.is_uniform();
    check_supported(experiment, &policies, "filters without uniform", has_bits_to_share)?;

    let mut sweep = StoreSweep::start(experiment, scratch, &DEFINITION)?;
    for policy in ignoring_bits(experiment, &policies) {
        for allocation in [Allocation::Equal, Allocation::Optimised] {
            for bits in BITS_PER_KEY {
                measure(&mut sweep, policy, allocation, bits)?;
            }
        }
    }
    summarise(&mut sweep.report);

    let chart = Chart::new(DEFINITION.title, Axis::linear("bits_per_key"), Axis::log(READS));
    let mut columns = vec!["filter", "allocation", "bits_per_key", "memory_bits_per_key"];
    columns.extend(READ_COLUMNS);
    Ok(sweep.finish(chart.series(&["filter", "allocation"]), columns))
}

fn measure(
    sweep: &mut StoreSweep<'_>,
    policy: FilterPolicy,
    allocation: Allocation,
    bits: f64,
) -> Result<()> {
    let fixture = sweep.build_store(with_bits(allocation.apply(policy), bits))?;

    let row = sweep
        .start_row(policy)
        .with("allocation", allocation.name())
        .with("bits_per_key", Value::Setting(bits));
    let keys = sweep.keys;
    let misses = (0..).map(|index| keys.absent(index));
    sweep.measure_row(&fixture.open()?, row, misses)?;
    Ok(())
}

fn summarise(report: &mut Report) {
    let equal = quoted_rows(report, Allocation::Equal);
    let optimised = quoted_rows(report, Allocation::Optimised);
    let reads = phrases::changes(&equal, &optimised, READS);
    let memory = phrases::memory(&optimised);
    report.set_conclusion(format!(
        "Optimised bits take the reads wasted on 1,000 absent keys {reads}{memory}."
    ));

    report.remove_parameter("bits_per_key");
    report.add_note(
        "Optimised filters have more bits in small sorted runs, and fewer in large ones.",
    );
}

fn quoted_rows(report: &Report, allocation: Allocation) -> Vec<&Row> {
    report.rows_where(&[
        ("allocation", allocation.name().into()),
        ("bits_per_key", Value::Setting(QUOTED_BITS)),
    ])
}
