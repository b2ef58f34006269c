//! Lookups in a store of the user's, with its filters and without them.

use std::path::Path;

use super::results::{DEFAULT_SIZES, Subject, add_results};
use crate::lab::measure::Measurement;
use crate::lab::report::{Report, Value, phrases};
use crate::lab::setup::{Experiment, Sizes, kind_name};
use crate::lab::store::{Layout, ensure};
use crate::{Db, Error, FilterPolicy, Keyspace, Options, Result};

impl Experiment {
    /// Looks up `keys`, in their order, in the existing store at `store`: once with its filters
    /// and once without. The store is only read. Of the parameters, only
    /// [`lookups`](Self::lookups) and [`direct_reads`](Self::direct_reads) play a part, and a
    /// custom [`filter`](Self::filter), which brings the code for a store that has it.
    pub fn replay(&self, store: impl AsRef<Path>, keys: &[impl AsRef<[u8]>]) -> Result<Report> {
        self.replay_in(store, "", keys)
    }

    /// Like [`replay`](Self::replay), in the keyspace of this [name](Keyspace::name).
    pub fn replay_in(
        &self,
        store: impl AsRef<Path>,
        keyspace: &str,
        keys: &[impl AsRef<[u8]>],
    ) -> Result<Report> {
        let store = store.as_ref();
        self.checked_sizes(DEFAULT_SIZES)?;
        let lookups = self.lookups.unwrap_or(u64::MAX).min(keys.len() as u64);
        if lookups == 0 {
            return Err(Error::invalid("there are no keys to look up"));
        }

        let options = replay_options(self);
        let filtered = OpenKeyspace::open(&options, store, keyspace)?;
        let unfiltered = OpenKeyspace::open(&options.filter_memory_bytes(0), store, keyspace)?;
        let is_alike = Layout::of(&filtered.keyspace) == Layout::of(&unfiltered.keyspace);
        let changed = "the store changed while it was opened; try again, or use a checkpoint";
        ensure(is_alike, store, changed)?;

        let policy = filtered.keyspace.filter_policy();
        let baseline = unfiltered.subject(FilterPolicy::none()).run(self, lookups, keys.iter())?;
        let with_filters = filtered.subject(policy).run(self, lookups, keys.iter())?;

        let title = "Disk reads that a store's filters avoid";
        let sizes = Sizes { keys: baseline.trial.stats.table_entries, lookups };
        let mut report = self.start_report("replay", title, sizes);
        report.remove_parameter("seed");
        report.set_parameter("bits_per_key", Value::Setting(policy.bits_per_key()));
        report.set_parameter("store", store.display().to_string());
        if !keyspace.is_empty() {
            report.set_parameter("keyspace", keyspace);
        }

        let work = phrases::counted(lookups, "lookup");
        add_notes(&mut report, &with_filters.trial.cost, &work);
        if lacks_code_for(self, policy) {
            report.add_note("The store's filter is custom, and without its code it was not asked.");
        }
        add_results(self, &mut report, &[baseline, with_filters], &work);
        Ok(report)
    }
}

/// One keyspace of the user's store, through a handle of its own.
struct OpenKeyspace {
    keyspace: Keyspace,
    db: Db,
}

impl OpenKeyspace {
    fn open(options: &Options, store: &Path, name: &str) -> Result<Self> {
        let db = options.open(store)?;
        if name.is_empty() {
            return Ok(Self { keyspace: db.default_keyspace(), db });
        }

        if !db.keyspace_names().iter().any(|known| known == name) {
            return Err(Error::invalid(format!("the store has no keyspace {name:?}")));
        }
        Ok(Self { keyspace: db.keyspace(name)?, db })
    }

    fn subject(&self, policy: FilterPolicy) -> Subject<'_> {
        Subject { db: &self.db, keyspace: &self.keyspace, policy, name: kind_name(policy) }
    }
}

/// The store keeps its own filters, and remembers false positives as it does in its application.
fn replay_options(experiment: &Experiment) -> Options {
    experiment
        .store_options()
        .filter(custom_filter(experiment).unwrap_or_default())
        .inherit_filter(true)
        .false_positive_cache(true)
        .read_only(true)
}

/// The first custom filter that the caller added.
fn custom_filter(experiment: &Experiment) -> Option<FilterPolicy> {
    experiment.filters.iter().copied().find(|policy| policy.custom_name().is_some())
}

/// Whether the `stored` filter is a custom one that the caller did not bring.
fn lacks_code_for(experiment: &Experiment, stored: FilterPolicy) -> bool {
    let brought = custom_filter(experiment).and_then(|policy| policy.custom);
    stored.custom.is_some() && stored.custom != brought
}

/// `cost` is that of the lookups with filters.
fn add_notes(report: &mut Report, cost: &Measurement, work: &str) {
    let found = phrases::count(cost.found);
    report.add_note(format!("Of {work}, {found} found a value."));

    let remembered = phrases::count(cost.false_positive_cache_hits);
    report
        .add_note(format!("False positives that were remembered, and cost no read: {remembered}."));
    report.add_note("The intervals and the theory hold if few keys are asked for twice.");
}
