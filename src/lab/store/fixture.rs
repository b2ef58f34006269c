//! A settled store of several levels, with the same tables whatever its filters are.

use std::path::Path;

use tempfile::TempDir;

use super::checks::{check_value, ensure};
use super::dataset::Dataset;
use crate::base::error::During;
use crate::lab::data::fill_value;
use crate::lab::report::Report;
use crate::lab::setup::{Experiment, Stage};
use crate::{Db, FilterKind, FilterPolicy, Options, Result};

/// About the most keys that are read back.
const MAX_CHECKED_KEYS: usize = 20_000;
/// A Bloom filter is made of cache lines.
const CACHE_LINE_BYTES: u64 = 64;

/// A closed store that holds a dataset. It is removed when this drops.
pub struct Fixture {
    dir: TempDir,
    write_options: Options,
    /// The memory that its filters are held to, if they would take more than others.
    filter_memory_cap: Option<usize>,
}

impl Fixture {
    /// Builds a store in a new directory inside `scratch`.
    pub fn build(
        experiment: &Experiment,
        scratch: &Path,
        dataset: &Dataset<impl AsRef<[u8]>>,
        policy: FilterPolicy,
    ) -> Result<Self> {
        let name = experiment.filter_name(policy);
        let label = format!("Building the store ({name})");
        let stage = experiment.start_stage(label, dataset.keys.len() as u64);

        let dir = temp_dir_in(scratch)?;
        let write_options =
            experiment.store_options().filter(policy).memtable_bytes(dataset.memtable_bytes);
        let db = write_options.open(&dir)?;
        fill(&db, dataset, &stage)?;

        // Where a custom filter fails, the store writes the table without it.
        if policy.custom_name().is_some() {
            let all_have_filters = db.tables().iter().all(|table| table.info.filter.is_some());
            let otherwise = format!("the filter {name} panicked, or denied one of its keys");
            ensure(all_have_filters, dir.path(), &otherwise)?;
        }

        let filter_memory_cap = fair_memory_cap(&db);
        db.close()?;
        Ok(Self { dir, write_options, filter_memory_cap })
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    /// The options that it was built with.
    pub fn write_options(&self) -> Options {
        self.write_options.clone()
    }

    /// The options that it is measured with.
    pub fn read_options(&self) -> Options {
        let options = self.write_options().read_only(true);
        match self.filter_memory_cap {
            Some(bytes) => options.filter_memory_bytes(bytes),
            None => options,
        }
    }

    /// A fresh read-only handle, whose counts start with the loading of its filters.
    pub fn open(&self) -> Result<Db> {
        self.read_options().open(&self.dir)
    }

    /// Says so in `report`, if the filters' memory is capped.
    pub fn note_memory_cap(&self, report: &mut Report) {
        if self.filter_memory_cap.is_some() {
            report.add_note(
                "Ribbon was held to the memory of a Bloom filter. Left alone, it takes more in \
                 tables this small, and wastes fewer reads.",
            );
        }
    }

    /// Reads back keys from all over the store, and returns how many.
    pub fn check_sample(&self, db: &Db, dataset: &Dataset<impl AsRef<[u8]>>) -> Result<u64> {
        // The default loads repeat every 100 keys. A step that ends in 1 has no factor in common
        // with that, so it meets every load.
        let tens = dataset.keys.len() / MAX_CHECKED_KEYS / 10;
        let step = tens * 10 + 1;

        let mut checked = 0;
        for key in dataset.keys.iter().step_by(step) {
            check_value(key.as_ref(), db.get(key)?, dataset.value_bytes, self.path())?;
            checked += 1;
        }
        Ok(checked)
    }
}

/// A new directory for one store, which is removed when it drops.
pub fn temp_dir_in(scratch: &Path) -> Result<TempDir> {
    tempfile::tempdir_in(scratch).during("make a directory in", scratch)
}

/// Carries out the dataset's loads, and lets the store settle after each.
fn fill(db: &Db, dataset: &Dataset<impl AsRef<[u8]>>, stage: &Stage<'_>) -> Result<()> {
    let mut value = vec![0; dataset.value_bytes];
    for index in 0..dataset.load_count() {
        let mut load = db.bulk_load()?;
        let mut loaded = 0;
        for key in dataset.keys_of_load(index) {
            fill_value(key, &mut value);
            load.put(key, &value)?;
            loaded += 1;
        }
        load.commit()?;

        db.wait_idle()?;
        stage.advance(loaded);
    }
    Ok(())
}

/// In small tables a Ribbon filter takes more than its bits per key, to keep its rate. To be
/// compared fairly, it gets no more than Bloom filters of those bits would have.
fn fair_memory_cap(db: &Db) -> Option<usize> {
    let policy = db.filter_policy();
    if policy.kind() != Some(FilterKind::Ribbon) {
        return None;
    }
    // A cap would cut range filters too.
    if policy.range_bits_per_key().is_some() {
        return None;
    }

    let mut ribbon_bytes = 0;
    let mut bloom_bytes = 0;
    for filter in db.tables().into_iter().filter_map(|table| table.info.filter) {
        let nominal_bytes = (filter.entries as f64 * policy.bits_per_key() / 8.0) as u64;
        bloom_bytes += nominal_bytes.next_multiple_of(CACHE_LINE_BYTES);
        ribbon_bytes += filter.memory_bytes;
    }
    if ribbon_bytes > bloom_bytes { Some(bloom_bytes as usize) } else { None }
}
