//! Experiments that vary one thing.

mod bits;
mod cache;
mod filters;
mod ranges;
mod repeats;
mod stores;

use std::path::Path;

use super::setup::{Kind, distinct};
use super::{Experiment, Report};
use crate::{Error, FilterPolicy, Result};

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
            Sweep::Bits => bits::sweep(self),
            Sweep::Probes => filters::probes(self),
            Sweep::Hash => filters::hash(self),
            Sweep::Absent => stores::absent(self, scratch),
            Sweep::Allocation => stores::allocation(self, scratch),
            Sweep::Skew => stores::skew(self, scratch),
            Sweep::Cache => cache::sweep(self, scratch),
            Sweep::Repeats => repeats::sweep(self, scratch),
            Sweep::RangeWidth => ranges::sweep(self, scratch),
        }
    }

    /// The filters of a sweep that can only vary those that it `takes`, which are `described`.
    fn policies_for(
        &self,
        usual: &[Kind],
        described: &str,
        takes: impl Fn(&FilterPolicy) -> bool,
    ) -> Result<Vec<FilterPolicy>> {
        let policies = self.policies(usual);
        match policies.iter().find(|policy| !takes(policy)).map(|&policy| self.name(policy)) {
            Some(name) => Err(Error::invalid(format!("this sweep takes {described}, not {name}"))),
            None => Ok(policies),
        }
    }

    /// `policies` without what tells them apart in their bits per key alone.
    fn at_usual_bits(&self, policies: Vec<FilterPolicy>) -> Vec<FilterPolicy> {
        distinct(policies.into_iter().map(|policy| with_bits(policy, self.bits_per_key)))
    }
}

fn with_bits(policy: FilterPolicy, bits_per_key: f64) -> FilterPolicy {
    FilterPolicy { bits_per_key, ..policy }
}
