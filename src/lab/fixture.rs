//! A settled store of several levels, with the same tables whatever its filters are.

use std::io;
use std::path::Path;

use tempfile::TempDir;

use super::contents::Contents;
use super::experiment::Experiment;
use super::keys::{fill_value, is_value};
use super::report::Report;
use crate::base::error::{During, Error, Result};
use crate::{Bytes, Db, FilterKind, FilterPolicy, Keyspace, Options};

/// How many of the stored keys are read back.
const MAX_CHECKED_KEYS: usize = 20_000;
/// A Bloom filter is made of cache lines.
const LINE_BYTES: u64 = 64;

/// Removed when it drops.
pub struct Fixture {
    dir: TempDir,
    /// How it is opened for writing.
    pub options: Options,
    /// The memory that its filters are held to, if they would take more than others.
    cap: Option<usize>,
}

/// Each table's level, entries and key range, newest run first.
#[derive(PartialEq)]
pub struct Layout(Vec<(usize, u64, Option<Bytes>, Option<Bytes>)>);

impl Experiment {
    /// Builds a store in a new directory inside `scratch`.
    pub(super) fn build<K: AsRef<[u8]>>(
        &self,
        scratch: &Path,
        contents: &Contents<K>,
        policy: FilterPolicy,
    ) -> Result<Fixture> {
        let label = format!("Building the store ({})", self.name(policy));
        let stage = self.stage(label, contents.keys.len() as u64);
        let dir = tempfile::tempdir_in(scratch).during("make a directory in", scratch)?;
        let options = self.options().filter(policy).memtable_bytes(contents.memtable_bytes);
        let (db, mut value) = (options.open(&dir)?, vec![0; contents.value_bytes]);
        for keys in contents.loads() {
            let (mut load, mut loaded) = (db.bulk_load()?, 0);
            for key in keys {
                fill_value(key, &mut value);
                load.put(key, &value)?;
                loaded += 1;
            }
            load.commit()?;
            db.wait_idle()?;
            stage.advance(loaded);
        }
        let has_filters = db.tables().iter().all(|table| table.info.filter.is_some());
        let failed =
            format!("the filter {} panicked, or denied one of its keys", self.name(policy));
        ensure(has_filters || policy.custom_name().is_none(), dir.path(), &failed)?;
        let cap = fair_cap(&db);
        db.close()?;
        Ok(Fixture { dir, options, cap })
    }
}

/// In small tables a Ribbon filter takes more than its bits per key, to keep its rate. To be
/// compared fairly, it gets no more than Bloom filters of those bits would have.
fn fair_cap(db: &Db) -> Option<usize> {
    let policy = db.filter_policy();
    let filters: Vec<_> = db.tables().into_iter().filter_map(|table| table.info.filter).collect();
    let as_bloom = |entries: u64| {
        ((entries as f64 * policy.bits_per_key() / 8.0) as u64).next_multiple_of(LINE_BYTES)
    };
    let fair: u64 = filters.iter().map(|filter| as_bloom(filter.entries)).sum();
    let held: u64 = filters.iter().map(|filter| filter.memory_bytes).sum();
    // A cap would cut range filters too.
    let can_be_held =
        policy.kind() == Some(FilterKind::Ribbon) && policy.range_bits_per_key().is_none();
    (can_be_held && held > fair).then_some(fair as usize)
}

impl Fixture {
    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    /// How it is opened for measuring.
    pub fn reading(&self) -> Options {
        let options = self.options.clone().read_only(true);
        self.cap.into_iter().fold(options, Options::filter_memory_bytes)
    }

    /// A fresh handle, whose counts start with the loading of its filters.
    pub fn open(&self) -> Result<Db> {
        self.reading().open(&self.dir)
    }

    pub fn note_cap(&self, report: &mut Report) {
        if self.cap.is_some() {
            report.note(
                "Ribbon was held to the memory of a Bloom filter. Left alone, it takes more in \
                 tables this small, and wastes fewer reads.",
            );
        }
    }

    /// Reads back keys from all over the store, and says how many.
    pub fn check<K: AsRef<[u8]>>(&self, db: &Db, contents: &Contents<K>) -> Result<u64> {
        // The step has no factor in common with the usual loads' period, so it meets every load.
        let step = contents.keys.len() / MAX_CHECKED_KEYS / 10 * 10 + 1;
        let sample = contents.keys.iter().step_by(step);
        let count = sample.len() as u64;
        for key in sample {
            check_value(key.as_ref(), db.get(key)?, contents.value_bytes, self.path())?;
        }
        Ok(count)
    }
}

impl Layout {
    pub fn of(keyspace: &Keyspace) -> Self {
        let tables = keyspace.tables().into_iter().map(|table| (table.level, table.info));
        let entry = |(level, info): (_, crate::table::TableInfo)| {
            (level, info.entries, info.first_key, info.last_key)
        };
        Self(tables.map(entry).collect())
    }

    pub fn levels(&self) -> Vec<usize> {
        let mut levels: Vec<_> = self.0.iter().map(|table| table.0).collect();
        levels.dedup();
        levels
    }
}

/// Fails an experiment whose figures would mean nothing.
pub fn ensure(holds: bool, dir: &Path, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::io("measure", dir, io::Error::other(otherwise))) }
}

pub fn check_value(key: &[u8], value: Option<Bytes>, value_bytes: usize, dir: &Path) -> Result<()> {
    let is_right = |value: Bytes| value.len() == value_bytes && is_value(key, value);
    ensure(value.is_some_and(is_right), dir, "a stored key did not give its value")
}
