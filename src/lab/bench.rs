//! The same lookups with and without filters, and the reads that the filters avoid.

use std::path::Path;

use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::chooser::Random;
use super::experiment::{Experiment, filter_name};
use super::fixture::{Contents, Layout, ensure};
use super::keys::Keys;
use super::measure::Measurement;
use super::report::{Axis, Chart, Report, Row, Value};
use super::theory::{Estimate, Expectation};
use crate::{Db, Error, FilterPolicy, Result, Stats};

const DEFAULT_KEYS: u64 = 1_000_000;
const DEFAULT_LOOKUPS: u64 = 200_000;
/// Values have no bearing on the count of reads, so they are short.
pub(super) const VALUE_BYTES: usize = 32;

/// One row's lookups.
struct Trial {
    policy: FilterPolicy,
    cost: Measurement,
    expected: Expectation,
    stats: Stats,
    layout: Layout,
}

impl Experiment {
    /// Builds the same store with no filter and with each kind, looks up absent keys in it, and
    /// reports the reads avoided. By default it stores 1,000,000 keys and looks up 200,000.
    ///
    /// It fails if the stores' tables differ, or if a lookup gives a wrong answer.
    pub fn bench(&self, scratch: impl AsRef<Path>) -> Result<Report> {
        let (count, lookups) = self.sizes(DEFAULT_KEYS, DEFAULT_LOOKUPS)?;
        let keys = Keys::new(self.seed);
        let absent = (0..lookups).map(|index| keys.absent(index));
        self.compare(scratch.as_ref(), &self.generate(count, VALUE_BYTES), lookups, absent)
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
        let (contents, mut absent) = (Contents::new(half(0), VALUE_BYTES), half(1));
        absent.shuffle(&mut random);
        let lookups = self.lookups.unwrap_or(u64::MAX).min(absent.len() as u64);
        self.compare(scratch.as_ref(), &contents, lookups, absent.iter())
    }

    /// Looks up `keys`, in their order, in the existing store at `store`: once with its filters
    /// and once without. The store is only read. Of the parameters, only
    /// [`lookups`](Self::lookups) and [`direct_reads`](Self::direct_reads) play a part.
    pub fn replay(&self, store: impl AsRef<Path>, keys: &[impl AsRef<[u8]>]) -> Result<Report> {
        self.sizes(DEFAULT_KEYS, DEFAULT_LOOKUPS)?;
        let (store, lookups) =
            (store.as_ref(), self.lookups.unwrap_or(u64::MAX).min(keys.len() as u64));
        if lookups == 0 {
            return Err(Error::invalid("there are no keys to look up"));
        }
        let options = self.options().read_only(true).inherit_filter(true);
        let (filtered, bare) = (options.open(store)?, options.filter_memory_bytes(0).open(store)?);
        let changed = "the store changed while it was opened; try again, or use a checkpoint";
        ensure(Layout::of(&filtered) == Layout::of(&bare), store, changed)?;
        let policy = filtered.filter_policy();
        let trials = [
            self.trial(&bare, FilterPolicy::none(), lookups, keys.iter())?,
            self.trial(&filtered, policy, lookups, keys.iter())?,
        ];
        let title = "Disk reads that a store's filters avoid";
        let mut report = self.report("replay", title, trials[0].stats.table_entries, lookups);
        report.forget("seed");
        report.set("bits_per_key", Value::Setting(policy.bits_per_key()));
        report.set("store", store.display().to_string());
        let [found, lookups] = [trials[1].cost.found, lookups].map(Value::Count);
        report.note(format!("Of {lookups} keys looked up, {found} were found."));
        Ok(self.tabulate(report, &trials))
    }

    fn compare<K: AsRef<[u8]>>(
        &self,
        scratch: &Path,
        contents: &Contents<K>,
        lookups: u64,
        absent: impl Iterator<Item: AsRef<[u8]>> + Clone,
    ) -> Result<Report> {
        let kinds = [FilterPolicy::classic, FilterPolicy::bloom, FilterPolicy::ribbon];
        let filters = kinds.map(|kind| kind(self.bits_per_key));
        let (mut trials, mut checked) = (Vec::<Trial>::new(), 0);
        for policy in [FilterPolicy::none()].into_iter().chain(filters) {
            let fixture = self.build(scratch, contents, policy)?;
            let (db, dir) = (fixture.open()?, fixture.path());
            let trial = self.trial(&db, policy, lookups, absent.clone())?;
            ensure(trial.cost.found == 0, dir, "a key that was never stored was found")?;
            let is_alike = trials.iter().all(|earlier| earlier.layout == trial.layout);
            ensure(is_alike, dir, "the stores to be compared have different tables")?;
            checked = contents.check(&db, dir)?;
            trials.push(trial);
        }
        let title = "Disk reads that filters avoid for absent keys";
        let mut report = self.report("bench", title, contents.keys.len() as u64, lookups);
        report.set("present_keys_checked", checked);
        report
            .note("Small sorted runs get more of the bits, so rates can be below a lone filter's.");
        report.note("Every present key checked gave the right value, and no absent key gave any.");
        Ok(self.tabulate(report, &trials))
    }

    fn trial(
        &self,
        db: &Db,
        policy: FilterPolicy,
        lookups: u64,
        keys: impl Iterator<Item: AsRef<[u8]>> + Clone,
    ) -> Result<Trial> {
        let cost = self.look_up(db, &filter_name(policy), lookups, keys.clone())?;
        let stats = db.stats();
        let expected = Expectation::of(db, keys.take(lookups as usize))?;
        Ok(Trial { policy, cost, expected, stats, layout: Layout::of(db) })
    }

    /// The first trial is the one without filters.
    fn tabulate(&self, mut report: Report, trials: &[Trial]) -> Report {
        let Trial { cost: baseline, stats, layout, .. } = &trials[0];
        trials.iter().for_each(|trial| report.add(trial.row(baseline.disk_reads)));
        report.set("tables", stats.tables);
        report.set("sorted_runs", stats.sorted_runs);
        report.set("levels", Value::List(layout.levels()));

        let (filters, reads) = (Axis::linear("filter"), Axis::log("disk_reads"));
        let mut columns = vec!["filter", "disk_reads", "kernel_reads"];
        columns.extend(self.direct_reads.then_some("device_read_bytes"));
        columns.extend(["reads_avoided", "share_avoided", "filter_load_reads"]);
        let has_moved = trials.iter().any(|trial| trial.stats.filter_move_reads > 0);
        columns.extend(has_moved.then_some("filter_move_reads"));
        columns.push("net_reads_avoided");
        report.show(Chart::new("Disk reads for the same lookups", filters, reads), &columns);

        let chart = Chart::new("False positives", filters, Axis::log("false_positive_rate"));
        let columns = ["filter", "memory_bits_per_key"].into_iter().chain(Report::RATE_COLUMNS);
        report.show(chart, &columns.chain(["ns_per_lookup"]).collect::<Vec<_>>());
        report.note("Net avoided subtracts the one-time reads that load and move the filters.");
        report.note("The block cache was off.");
        report.note(self.page_cache_note());
        report
    }
}

impl Trial {
    fn row(&self, baseline_reads: u64) -> Row {
        let Self { policy, cost, stats, expected, .. } = self;
        let avoided = baseline_reads as i64 - cost.disk_reads as i64;
        let upkeep = stats.filter_load_reads + stats.filter_move_reads;
        // Without a filter, every absent key gets through.
        let unfiltered = (stats.filter_bytes == 0).then_some(1.0);
        Row::default()
            .with("filter", filter_name(*policy))
            .with("bits_per_key", Value::Setting(policy.bits_per_key()))
            .with_reads(cost)
            .with("reads_avoided", avoided)
            .with("share_avoided", Value::Rate(avoided as f64 / baseline_reads.max(1) as f64))
            .with("filter_load_reads", stats.filter_load_reads)
            .with("filter_load_bytes", stats.filter_load_bytes)
            .with("filter_move_reads", stats.filter_move_reads)
            .with("net_reads_avoided", avoided - upkeep as i64)
            .with_memory(stats)
            .with("false_positives", cost.false_positives)
            .with_rate(
                cost.false_positive_rate().or(unfiltered.map(Estimate::exactly)),
                expected.false_positive_rate.or(unfiltered),
            )
            .with("keys_found", cost.found)
            .with("ns_per_lookup", cost.elapsed.as_nanos() as f64 / cost.lookups as f64)
    }
}
