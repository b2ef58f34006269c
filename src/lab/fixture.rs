//! A settled store of several levels, with the same tables whatever its filters are.

use std::io;
use std::ops::Range;
use std::path::Path;

use tempfile::TempDir;

use super::experiment::Stage;
use super::keys::{fill_value, is_value};
use crate::error::{During, Error, Result};
use crate::{Bytes, Compression, Db, FilterPolicy, Options};

/// Of every hundred keys, those that each load brings. The first becomes the last level, and the
/// second is merged into it. The others are like flushes: five end in level 5 and three in level 0.
const LOADS: [Range<usize>; 10] =
    [0..78, 78..92, 92..93, 93..94, 94..95, 95..96, 96..97, 97..98, 98..99, 99..100];
/// The store's size in memtables. Level 5 is used only if level 6 is over 16.
const MEMTABLES: usize = 32;
/// A store must be about this large to fill that many of the smallest tables.
const MIN_STORE_BYTES: usize = 160 << 10;
/// How many of the stored keys are read back.
const MAX_CHECKED_KEYS: usize = 20_000;

/// Removed when it drops.
pub struct Fixture {
    dir: TempDir,
    /// How it is opened for writing.
    pub options: Options,
}

/// Each table's level, entries and key range, newest run first.
#[derive(PartialEq)]
pub struct Layout(Vec<(usize, u64, Option<Bytes>, Option<Bytes>)>);

/// What a fixture holds.
pub struct Contents<K> {
    /// In order, and distinct.
    pub keys: Vec<K>,
    pub value_bytes: usize,
}

impl<K: AsRef<[u8]>> Contents<K> {
    /// Values take `value_bytes`, or somewhat more if few keys could not fill several levels.
    pub fn new(keys: Vec<K>, value_bytes: usize) -> Self {
        let to_fill = (MIN_STORE_BYTES / keys.len().max(1)).min(256);
        Self { keys, value_bytes: value_bytes.max(to_fill) }
    }

    /// Reads back keys from all over the store, and says how many.
    pub fn check(&self, db: &Db, dir: &Path) -> Result<u64> {
        // The step has no factor in common with the loads' period, so it meets every load.
        let step = self.keys.len() / MAX_CHECKED_KEYS / 10 * 10 + 1;
        let sample = self.keys.iter().step_by(step);
        let count = sample.len() as u64;
        for key in sample {
            check_value(key.as_ref(), db.get(key)?, self.value_bytes, dir)?;
        }
        Ok(count)
    }

    /// About what tables take for these entries, in which most keys omit a shared prefix.
    fn bytes(&self) -> usize {
        let key_bytes = |pair: &[K]| {
            let (before, key) = (pair[0].as_ref(), pair[1].as_ref());
            key.len() - before.iter().zip(key).take_while(|(a, b)| a == b).count() * 15 / 16
        };
        self.keys.windows(2).map(key_bytes).sum::<usize>() + self.keys.len() * self.value_bytes
    }
}

impl Fixture {
    /// Builds it in a new directory inside `scratch`.
    pub fn build<K: AsRef<[u8]>>(
        scratch: &Path,
        contents: &Contents<K>,
        options: Options,
        policy: FilterPolicy,
        stage: &Stage<'_>,
    ) -> Result<Self> {
        let dir = tempfile::tempdir_in(scratch).during("make a directory in", scratch)?;
        let options = options
            .filter(policy)
            .compression(Compression::None)
            .memtable_bytes((contents.bytes() / MEMTABLES).max(1));
        let (db, mut value) = (options.open(&dir)?, vec![0; contents.value_bytes]);
        for share in LOADS {
            let mut load = db.bulk_load()?;
            // Every load spans the key range, as a flush of random writes does.
            let is_due = |(at, _): &(usize, _)| share.contains(&(at % 100 * 37 % 100));
            let mut loaded = 0;
            for (_, key) in contents.keys.iter().enumerate().filter(is_due) {
                fill_value(key, &mut value);
                load.put(key, &value)?;
                loaded += 1;
            }
            load.commit()?;
            db.wait_idle()?;
            stage.advance(loaded);
        }
        db.close()?;
        Ok(Self { dir, options })
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    /// A fresh handle, whose counts start with the loading of its filters.
    pub fn open(&self) -> Result<Db> {
        self.options.clone().read_only(true).open(&self.dir)
    }
}

impl Layout {
    pub fn of(db: &Db) -> Self {
        let tables = db.tables().into_iter().map(|table| (table.level, table.info));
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
