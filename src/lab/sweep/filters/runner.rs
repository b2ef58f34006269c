//! What all sweeps over filters alone share.

use crate::lab::data::Keys;
use crate::lab::measure::Estimate;
use crate::lab::report::{RATE, Report, Row};
use crate::lab::setup::{Experiment, Sizes};
use crate::{Error, Result};

pub const DEFAULT_SIZES: Sizes = Sizes { keys: 1_000_000, lookups: 1_000_000 };
pub const STAGE_LABEL: &str = "Probing filters";

/// A sweep under way.
pub struct FilterSweep {
    pub sizes: Sizes,
    pub keys: Keys,
    pub report: Report,
}

impl FilterSweep {
    pub fn start(
        experiment: &Experiment,
        name: &str,
        title: &str,
        defaults: Sizes,
    ) -> Result<Self> {
        if experiment.direct_reads {
            let reason = format!("{name} measures filters in memory, so it has no direct reads");
            return Err(Error::invalid(reason));
        }
        let sizes = experiment.checked_sizes(defaults)?;

        let mut report = experiment.start_report(name, title, sizes);
        report.remove_parameter("direct_reads");
        if experiment.value_bytes.is_some() || experiment.memtable_bytes.is_some() {
            report.add_note(
                "No store was built, so the sizes of values and memtables played no part.",
            );
        }
        Ok(Self { sizes, keys: Keys::new(experiment.seed), report })
    }

    /// Measures a filter's false-positive rate, and adds `row` with it to the report.
    /// `is_false_positive` asks the filter about the absent key of an index.
    pub fn measure_row(
        &mut self,
        row: Row,
        expected_rate: Option<f64>,
        is_false_positive: impl Fn(u64) -> bool,
    ) {
        let lookups = self.sizes.lookups;
        let false_positives = (0..lookups).filter(|&index| is_false_positive(index)).count() as u64;
        let rate = Estimate::of_share(false_positives, lookups);

        let row = row.with("false_positives", false_positives).with_rate(rate, expected_rate);
        self.report.add_row(row);
    }
}

pub fn lowest_rate_first(mut rows: Vec<&Row>) -> Vec<&Row> {
    rows.sort_by(|a, b| a.number(RATE).total_cmp(&b.number(RATE)));
    rows
}
