//! Lookups of absent keys, in stores that are built alike but for their filters.

use std::path::Path;

use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::results::{DEFAULT_SIZES, LookupResult, Subject, add_results};
use crate::lab::data::{Keys, Random};
use crate::lab::report::{Report, phrases};
use crate::lab::setup::{ALL_KINDS, Experiment, Sizes};
use crate::lab::store::{DEFAULT_VALUE_BYTES, Dataset, Fixture, check_none_found, ensure};
use crate::{Error, Result};

impl Experiment {
    /// Builds the same store with no filter and with each filter, looks up absent keys in it, and
    /// reports the reads avoided. By default it compares the three kinds, stores 1,000,000 keys
    /// and looks up 200,000.
    ///
    /// It fails if the stores' tables differ, or if a lookup gives a wrong answer.
    pub fn bench(&self, scratch: impl AsRef<Path>) -> Result<Report> {
        let sizes = self.checked_sizes(DEFAULT_SIZES)?;
        let dataset = Dataset::generate(self, sizes.keys, DEFAULT_VALUE_BYTES)?;

        let keys = Keys::new(self.seed);
        let absent = (0..sizes.lookups).map(|index| keys.absent(index));
        compare_filters(self, scratch.as_ref(), &dataset, sizes.lookups, absent)
    }

    /// Like [`bench`](Self::bench), on keys of your own. Of the distinct ones, in order, every
    /// other one is stored and those between are looked up, each at most once.
    pub fn bench_keys(
        &self,
        scratch: impl AsRef<Path>,
        keys: &[impl AsRef<[u8]>],
    ) -> Result<Report> {
        let max_stored = self.checked_sizes(Sizes { keys: Self::MAX_KEYS, ..DEFAULT_SIZES })?.keys;
        let mut keys = sorted_distinct(keys)?;

        let mut random = Random::seed_from_u64(self.seed);
        if keys.len() as u64 > 2 * max_stored {
            keys.shuffle(&mut random);
            keys.truncate(2 * max_stored as usize);
            keys.sort_unstable();
        }

        let stored: Vec<_> = keys.iter().copied().step_by(2).collect();
        let dataset = Dataset::new(self, stored, DEFAULT_VALUE_BYTES)?;

        let mut absent: Vec<_> = keys.iter().copied().skip(1).step_by(2).collect();
        absent.shuffle(&mut random);
        let lookups = self.lookups.unwrap_or(u64::MAX).min(absent.len() as u64);

        compare_filters(self, scratch.as_ref(), &dataset, lookups, absent.iter())
    }
}

/// Sorts `keys` and drops the repeats. At least two must be left.
fn sorted_distinct(keys: &[impl AsRef<[u8]>]) -> Result<Vec<&[u8]>> {
    let mut keys: Vec<&[u8]> = keys.iter().map(AsRef::as_ref).collect();
    keys.sort_unstable();
    keys.dedup();

    let count = keys.len();
    if count < 2 {
        return Err(Error::invalid(format!(
            "it takes 2 distinct keys, one to store and one to look up, and there are {count}"
        )));
    }
    Ok(keys)
}

/// Builds a store of `dataset` for each filter, and looks up the first `lookups` of `absent` in it.
fn compare_filters(
    experiment: &Experiment,
    scratch: &Path,
    dataset: &Dataset<impl AsRef<[u8]>>,
    lookups: u64,
    absent: impl Iterator<Item: AsRef<[u8]>> + Clone,
) -> Result<Report> {
    let title = "Disk reads that filters avoid for absent keys";
    let sizes = Sizes { keys: dataset.keys.len() as u64, lookups };
    let mut report = experiment.start_report("bench", title, sizes);

    let mut results: Vec<LookupResult> = Vec::new();
    for policy in experiment.baseline_and_policies(&ALL_KINDS) {
        let fixture = Fixture::build(experiment, scratch, dataset, policy)?;
        let db = fixture.open()?;
        let keyspace = db.default_keyspace();
        let name = experiment.filter_name(policy);
        let subject = Subject { db: &db, keyspace: &keyspace, policy, name };
        let result = subject.run(experiment, lookups, absent.clone())?;

        check_none_found(result.trial.cost.found, fixture.path())?;
        let is_alike = results.iter().all(|earlier| earlier.layout == result.layout);
        ensure(is_alike, fixture.path(), "the stores to be compared have different tables")?;
        let checked = fixture.check_sample(&db, dataset)?;

        report.set_parameter("present_keys_checked", checked);
        fixture.note_memory_cap(&mut report);
        results.push(result);
    }

    report
        .add_note("Small sorted runs get more of the bits, so rates can be below a lone filter's.");
    report.add_note("Every present key checked gave the right value, and no absent key gave any.");
    add_results(experiment, &mut report, &results, &phrases::counted(lookups, "absent key"));
    dataset.describe(&mut report);
    Ok(report)
}
