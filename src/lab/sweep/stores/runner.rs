//! What all sweeps over stores share.

use std::path::Path;

use crate::lab::data::{Key, Keys};
use crate::lab::measure::{Estimate, Expectation, Measurement};
use crate::lab::report::{Chart, Report, Row, Value};
use crate::lab::setup::{Experiment, PolicyConstructor, Sizes};
use crate::lab::store::{Dataset, Fixture};
use crate::{Db, FilterPolicy, Result};

const DEFAULT_KEYS: u64 = 500_000;
/// For rows that read for nearly every lookup.
pub const LOOKUPS_FOR_HITS: u64 = 100_000;
/// For rows that count rare false positives.
pub const LOOKUPS_FOR_MISSES: u64 = 1_000_000;

pub const BLOOM_AND_RIBBON: [PolicyConstructor; 2] = [FilterPolicy::bloom, FilterPolicy::ribbon];

pub const READS: &str = "reads_per_1000_lookups";
/// That figure with its interval and its theory, as the columns of a table.
pub const READ_COLUMNS: [&str; 4] = [
    READS,
    "reads_per_1000_lookups_low",
    "reads_per_1000_lookups_high",
    "expected_reads_per_1000_lookups",
];

/// What a sweep is called, and its defaults.
pub struct SweepDefinition {
    pub name: &'static str,
    pub title: &'static str,
    pub default_lookups: u64,
    pub default_value_bytes: usize,
}

/// A sweep under way.
pub struct StoreSweep<'a> {
    pub experiment: &'a Experiment,
    scratch: &'a Path,
    pub sizes: Sizes,
    pub keys: Keys,
    pub dataset: Dataset<Key>,
    pub report: Report,
}

impl<'a> StoreSweep<'a> {
    pub fn start(
        experiment: &'a Experiment,
        scratch: &'a Path,
        definition: &SweepDefinition,
    ) -> Result<Self> {
        let defaults = Sizes { keys: DEFAULT_KEYS, lookups: definition.default_lookups };
        let sizes = experiment.checked_sizes(defaults)?;
        let dataset = Dataset::generate(experiment, sizes.keys, definition.default_value_bytes)?;

        let mut report = experiment.start_report(definition.name, definition.title, sizes);
        dataset.describe(&mut report);
        Ok(Self { experiment, scratch, sizes, keys: Keys::new(experiment.seed), dataset, report })
    }

    /// Builds the sweep's store with one filter.
    pub fn build_store(&mut self, policy: FilterPolicy) -> Result<Fixture> {
        let fixture = Fixture::build(self.experiment, self.scratch, &self.dataset, policy)?;
        fixture.note_memory_cap(&mut self.report);
        Ok(fixture)
    }

    /// A row that so far only names its filter.
    pub fn start_row(&self, policy: FilterPolicy) -> Row {
        Row::default().with("filter", self.experiment.filter_name(policy))
    }

    /// Looks up `keys` in a store that has no cache, and adds `row` to the report with what that
    /// cost. Returns the cost too.
    pub fn measure_row(
        &mut self,
        db: &Db,
        row: Row,
        keys: impl Iterator<Item = Key> + Clone,
    ) -> Result<Measurement> {
        let label = row.get("filter").to_string();
        let cost = self.experiment.look_up(db, &label, self.sizes.lookups, keys.clone())?;

        // The statistics are taken first, since working out the expectation makes lookups too.
        let stats = db.stats();
        let expected = Expectation::of(&db.default_keyspace(), keys)?.reads_per_lookup;

        let row = row
            .with_memory(&stats)
            .with("filter_move_reads", stats.filter_move_reads)
            .with_reads(&cost);
        self.report.add_row(with_per_1000(row, READS, cost.reads_per_lookup(), Some(expected)));
        Ok(cost)
    }

    /// Ends the report with its chart, and a table of these `columns`.
    pub fn finish(mut self, chart: Chart, mut columns: Vec<&'static str>) -> Report {
        if self.experiment.direct_reads {
            columns.push("device_read_bytes");
        }
        self.report.add_figure(chart, columns);
        self.report.add_note(self.experiment.page_cache_note());
        self.report
    }
}

/// Adds the reads for 1,000 operations as `field`, given the reads for one.
pub fn with_per_1000(
    row: Row,
    field: &str,
    measured: Option<Estimate>,
    expected: Option<f64>,
) -> Row {
    let measured = measured.map(|reads| reads.times(1000.0));
    let expected = expected.map(|reads| reads * 1000.0);
    row.with_estimate(field, Value::Number, measured, expected)
}
