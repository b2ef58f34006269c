//! The same lookups with and without filters, and the reads that the filters avoid.

use std::path::Path;

use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::chooser::Random;
use super::comparison::Trial;
use super::contents::Contents;
use super::experiment::Experiment;
use super::fixture::{Layout, ensure};
use super::keys::Keys;
use super::report::{Axis, Chart, Report, Value, words};
use super::setup::ALL_KINDS;
use super::spelling::kind_name;
use super::theory::Expectation;
use crate::{Db, Error, FilterPolicy, Keyspace, Result};

const DEFAULT_KEYS: u64 = 1_000_000;
const DEFAULT_LOOKUPS: u64 = 200_000;
/// Values have no bearing on the count of reads, so they are short.
pub(super) const VALUE_BYTES: usize = 32;

/// One row's lookups.
struct Lookups {
    trial: Trial,
    expected: Expectation,
    layout: Layout,
}

impl Experiment {
    /// Builds the same store with no filter and with each filter, looks up absent keys in it, and
    /// reports the reads avoided. By default it compares the three kinds, stores 1,000,000 keys
    /// and looks up 200,000.
    ///
    /// It fails if the stores' tables differ, or if a lookup gives a wrong answer.
    pub fn bench(&self, scratch: impl AsRef<Path>) -> Result<Report> {
        let (count, lookups) = self.sizes(DEFAULT_KEYS, DEFAULT_LOOKUPS)?;
        let keys = Keys::new(self.seed);
        let absent = (0..lookups).map(|index| keys.absent(index));
        self.compare(scratch.as_ref(), &self.generate(count, VALUE_BYTES)?, lookups, absent)
    }

    /// Like [`bench`](Self::bench), on keys of your own. Of the distinct ones, in order, every
    /// other one is stored and those between are looked up, each at most once.
    pub fn bench_keys(
        &self,
        scratch: impl AsRef<Path>,
        keys: &[impl AsRef<[u8]>],
    ) -> Result<Report> {
        let (most_keys, _) = self.sizes(Self::MAX_KEYS, DEFAULT_LOOKUPS)?;
        let mut keys: Vec<&[u8]> = keys.iter().map(AsRef::as_ref).collect();
        keys.sort_unstable();
        keys.dedup();
        if keys.len() < 2 {
            let found = keys.len();
            return Err(Error::invalid(format!(
                "it takes 2 distinct keys, one to store and one to look up, and there are {found}"
            )));
        }
        let mut random = Random::seed_from_u64(self.seed);
        if keys.len() as u64 > 2 * most_keys {
            keys.shuffle(&mut random);
            keys.truncate(2 * most_keys as usize);
            keys.sort_unstable();
        }
        let half = |first| keys.iter().copied().skip(first).step_by(2).collect::<Vec<_>>();
        let (contents, mut absent) = (self.contents(half(0), VALUE_BYTES)?, half(1));
        absent.shuffle(&mut random);
        let lookups = self.lookups.unwrap_or(u64::MAX).min(absent.len() as u64);
        self.compare(scratch.as_ref(), &contents, lookups, absent.iter())
    }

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
        self.sizes(DEFAULT_KEYS, DEFAULT_LOOKUPS)?;
        let (store, lookups) =
            (store.as_ref(), self.lookups.unwrap_or(u64::MAX).min(keys.len() as u64));
        if lookups == 0 {
            return Err(Error::invalid("there are no keys to look up"));
        }
        let custom = self.filters.iter().copied().find(|policy| policy.custom_name().is_some());
        let options = self.options().filter(custom.unwrap_or_default()).false_positive_cache(true);
        let options = options.read_only(true).inherit_filter(true);
        let (filtered, bare) = (options.open(store)?, options.filter_memory_bytes(0).open(store)?);
        let changed = "the store changed while it was opened; try again, or use a checkpoint";
        let find = |db: &Db| match keyspace {
            "" => Ok(db.default_keyspace()),
            name if db.keyspace_names().iter().any(|known| known == name) => db.keyspace(name),
            name => Err(Error::invalid(format!("the store has no keyspace {name:?}"))),
        };
        let (filtered_keys, bare_keys) = (find(&filtered)?, find(&bare)?);
        ensure(Layout::of(&filtered_keys) == Layout::of(&bare_keys), store, changed)?;
        let policy = filtered_keys.filter_policy();
        let [none, own] = [FilterPolicy::none(), policy].map(|policy| (kind_name(policy), policy));
        let rows = [
            self.run_lookups(&bare, &bare_keys, none, lookups, keys.iter())?,
            self.run_lookups(&filtered, &filtered_keys, own, lookups, keys.iter())?,
        ];
        let title = "Disk reads that a store's filters avoid";
        let mut report = self.report("replay", title, rows[0].trial.stats.table_entries, lookups);
        report.forget("seed");
        report.set("bits_per_key", Value::Setting(policy.bits_per_key()));
        report.set("store", store.display().to_string());
        if !keyspace.is_empty() {
            report.set("keyspace", keyspace.to_owned());
        }
        let (found, work) = (rows[1].trial.cost.found, words::counted(lookups, "lookup"));
        report.note(format!("Of {work}, {} found a value.", Value::Count(found)));
        let remembered = Value::Count(rows[1].trial.cost.false_positive_cache_hits);
        report
            .note(format!("False positives that were remembered, and cost no read: {remembered}."));
        report.note("The intervals and the theory hold if few keys are asked for twice.");
        if policy.custom.is_some() && policy.custom != custom.and_then(|policy| policy.custom) {
            report.note("The store's filter is custom, and without its code it was not asked.");
        }
        Ok(self.tabulate(report, &rows, &work))
    }

    fn compare<K: AsRef<[u8]>>(
        &self,
        scratch: &Path,
        contents: &Contents<K>,
        lookups: u64,
        absent: impl Iterator<Item: AsRef<[u8]>> + Clone,
    ) -> Result<Report> {
        let title = "Disk reads that filters avoid for absent keys";
        let mut report = self.report("bench", title, contents.keys.len() as u64, lookups);
        let mut rows = Vec::<Lookups>::new();
        for policy in self.policies_after_none(&ALL_KINDS) {
            let fixture = self.build(scratch, contents, policy)?;
            let (db, dir) = (fixture.open()?, fixture.path());
            let row = self.run_lookups(
                &db,
                &db.default_keyspace(),
                (self.name(policy), policy),
                lookups,
                absent.clone(),
            )?;
            ensure(row.trial.cost.found == 0, dir, "a key that was never stored was found")?;
            let is_alike = rows.iter().all(|earlier| earlier.layout == row.layout);
            ensure(is_alike, dir, "the stores to be compared have different tables")?;
            report.set("present_keys_checked", fixture.check(&db, contents)?);
            fixture.note_cap(&mut report);
            rows.push(row);
        }
        report
            .note("Small sorted runs get more of the bits, so rates can be below a lone filter's.");
        report.note("Every present key checked gave the right value, and no absent key gave any.");
        let mut report = self.tabulate(report, &rows, &words::counted(lookups, "absent key"));
        contents.describe(&mut report);
        Ok(report)
    }

    fn run_lookups(
        &self,
        db: &Db,
        keyspace: &Keyspace,
        (name, policy): (String, FilterPolicy),
        lookups: u64,
        keys: impl Iterator<Item: AsRef<[u8]>> + Clone,
    ) -> Result<Lookups> {
        let cost = self.look_up_in(db, keyspace, &name, lookups, keys.clone())?;
        let trial = Trial { name, policy, cost, stats: keyspace.stats() };
        let expected = Expectation::of(keyspace, keys.take(lookups as usize))?;
        Ok(Lookups { trial, expected, layout: Layout::of(keyspace) })
    }

    /// The first row is the one without filters.
    fn tabulate(&self, mut report: Report, rows: &[Lookups], work: &str) -> Report {
        let Lookups { trial: baseline, layout, .. } = &rows[0];
        for Lookups { trial, expected, .. } in rows {
            let expected_rate = expected.false_positive_rate.or(trial.unfiltered_rate());
            let row = trial.row(baseline).with_rate(trial.false_positive_rate(), expected_rate);
            let nanoseconds = trial.cost.elapsed.as_nanos() as f64 / trial.cost.lookups as f64;
            report.add(row.with("keys_found", trial.cost.found).with("ns_per_lookup", nanoseconds));
        }
        report.set("tables", baseline.stats.tables);
        report.set("sorted_runs", baseline.stats.sorted_runs);
        report.set("levels", Value::List(layout.levels()));

        self.show_reads(&mut report, work);
        let (filters, rates) = (Axis::linear("filter"), Axis::log("false_positive_rate"));
        let columns = [&["filter"][..], &Report::RATE_COLUMNS, &["ns_per_lookup"]].concat();
        report.show(Chart::new("False positives, beside theory", filters, rates), &columns);
        if rows.iter().any(|row| row.trial.policy.custom_name().is_some()) {
            report.note("A custom filter's theory is from trials made as each table was built.");
        }
        report.note("The block cache was off.");
        report.note(self.page_cache_note());
        report
    }
}
