//! The list of sweeps, and the method that runs one.

use std::path::Path;

use super::filters::{bits, hash, probes};
use super::stores::{absent, allocation, cache, ranges, repeats, skew};
use crate::Result;
use crate::lab::report::Report;
use crate::lab::setup::Experiment;

/// What [`Experiment::sweep`] varies. The first three measure filters alone, in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sweep {
    /// The bits per key of each kind of filter, against the lower bound for any filter.
    #[default]
    Bits,
    /// The number of probes, k, whose best value is (m/n) ln 2.
    Probes,
    /// The classic filter's hash family, on random keys and on counters.
    Hash,
    /// The share of lookups that ask for an absent key.
    Absent,
    /// Equal bits for every table, against more for small sorted runs.
    Allocation,
    /// The share of misses that fall in one tenth of the key range.
    Skew,
    /// The size of the block cache, with and without its admission filter.
    Cache,
    /// How often each absent key is asked for, with and without the cache of false positives.
    Repeats,
    /// The width of a scan's range. A filter that has no range filter is also measured with one.
    RangeWidth,
}

impl Experiment {
    /// Varies one thing, and reports a row for each setting, with confidence intervals, and with
    /// what theory expects where there is a theory. A sweep that varies the bits per key ignores
    /// those of its filters.
    ///
    /// ```
    /// use skipstone::lab::{Experiment, Sweep};
    ///
    /// # let scratch = tempfile::tempdir()?;
    /// let experiment = Experiment::default().keys(1_000).lookups(5_000);
    /// let report = experiment.sweep(&scratch, Sweep::Probes)?;
    /// let rates = report.numbers("false_positive_rate");
    /// assert!(rates[6] < rates[0] / 5.0, "seven probes beat one");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn sweep(&self, scratch: impl AsRef<Path>, sweep: Sweep) -> Result<Report> {
        let scratch = scratch.as_ref();
        match sweep {
            Sweep::Bits => bits::run(self),
            Sweep::Probes => probes::run(self),
            Sweep::Hash => hash::run(self),
            Sweep::Absent => absent::run(self, scratch),
            Sweep::Allocation => allocation::run(self, scratch),
            Sweep::Skew => skew::run(self, scratch),
            Sweep::Cache => cache::run(self, scratch),
            Sweep::Repeats => repeats::run(self, scratch),
            Sweep::RangeWidth => ranges::run(self, scratch),
        }
    }
}
