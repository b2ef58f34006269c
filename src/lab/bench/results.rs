//! Runs the lookups for one row of `bench` or `replay`, and makes a report of all rows.

use super::comparison::{Trial, show_reads};
use crate::lab::measure::Expectation;
use crate::lab::report::{Axis, Chart, RATE_AXIS, RATE_COLUMNS, Report, Row, Value};
use crate::lab::setup::{Experiment, Sizes};
use crate::lab::store::Layout;
use crate::{Db, FilterPolicy, Keyspace, Result};

pub const DEFAULT_SIZES: Sizes = Sizes { keys: 1_000_000, lookups: 200_000 };

/// An open store, and the filter that it stands for.
pub struct Subject<'a> {
    pub db: &'a Db,
    pub keyspace: &'a Keyspace,
    pub policy: FilterPolicy,
    /// What the report calls the filter.
    pub name: String,
}

/// What the lookups cost in one store, and what theory expected.
pub struct LookupResult {
    pub trial: Trial,
    pub layout: Layout,
    expected: Expectation,
}

impl Subject<'_> {
    /// Looks up the first `lookups` of `keys`.
    pub fn run(
        self,
        experiment: &Experiment,
        lookups: u64,
        keys: impl Iterator<Item: AsRef<[u8]>> + Clone,
    ) -> Result<LookupResult> {
        let Self { db, keyspace, policy, name } = self;
        let cost = experiment.look_up_in(db, keyspace, &name, lookups, keys.clone())?;

        // The statistics are taken first, since working out the expectation makes lookups too.
        let trial = Trial { name, policy, cost, stats: keyspace.stats() };
        let expected = Expectation::of(keyspace, keys.take(lookups as usize))?;
        Ok(LookupResult { trial, layout: Layout::of(keyspace), expected })
    }
}

impl LookupResult {
    fn row(&self, baseline: &Trial) -> Row {
        let trial = &self.trial;
        let expected_rate = self.expected.false_positive_rate.or(trial.rate_without_filter());
        let ns_per_lookup = trial.cost.elapsed.as_nanos() as f64 / trial.cost.lookups as f64;

        trial
            .row(baseline)
            .with_rate(trial.false_positive_rate(), expected_rate)
            .with("keys_found", trial.cost.found)
            .with("ns_per_lookup", ns_per_lookup)
    }
}

/// Adds `results` to `report`, with their charts and notes. The first is the one without filters.
/// `work` is a phrase such as "1,000 lookups".
pub fn add_results(
    experiment: &Experiment,
    report: &mut Report,
    results: &[LookupResult],
    work: &str,
) {
    let baseline = &results[0];
    for result in results {
        report.add_row(result.row(&baseline.trial));
    }
    report.set_parameter("tables", baseline.trial.stats.tables);
    report.set_parameter("sorted_runs", baseline.trial.stats.sorted_runs);
    report.set_parameter("levels", Value::List(baseline.layout.levels()));

    show_reads(experiment, report, work);

    let mut columns = vec!["filter"];
    columns.extend(RATE_COLUMNS);
    columns.push("ns_per_lookup");
    let chart = Chart::new("False positives, beside theory", Axis::linear("filter"), RATE_AXIS);
    report.add_figure(chart, columns);

    if results.iter().any(|result| result.trial.policy.custom_name().is_some()) {
        report.add_note("A custom filter's theory is from trials made as each table was built.");
    }
    report.add_note("The block cache was off.");
    report.add_note(experiment.page_cache_note());
}
