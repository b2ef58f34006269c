//! Skipstone.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use skipstone::{Bytes, Compression, Db, FilterPolicy, Keyspace, Options, WriteBatch};

use super::{Change, CountMany, Direction, Engine, Entry, KEYSPACES, Ledger};
use super::{Key, Name, Open, Setup, Store};
use crate::report::Figures;

const MEBIBYTE: f64 = 1024.0 * 1024.0;

pub struct Skipstone {
    pub db: Db,
    options: Options,
    dir: PathBuf,
}

fn options(setup: Setup) -> Options {
    let mut options = Options::default().direct_reads(setup.direct_reads);
    if let Some(shape) = setup.shape {
        options = options
            .filter(FilterPolicy::bloom(10.0))
            .memtable_bytes(shape.memtable_bytes)
            .cache_bytes(shape.cache_bytes)
            .compression(Compression::None);
    }
    match setup.name {
        Name::SkipstoneRibbon => options.filter(FilterPolicy::ribbon(10.0)),
        Name::SkipstoneRange => options.filter(FilterPolicy::default().range_filter(10.0)),
        Name::SkipstoneInline => options.large_value_bytes(usize::MAX),
        Name::SkipstoneBlob => options.large_value_bytes(1),
        _ => options,
    }
}

impl Open for Skipstone {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let options = options(setup);
        Ok(Self { db: options.open(dir)?, options, dir: dir.into() })
    }
}

impl Engine for Skipstone {
    const COUNT_MANY: Option<CountMany<Self>> = Some(count_many);

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.put(key, value)?)
    }

    fn settle(&self) -> Result<Instant> {
        self.db.flush()?;
        self.db.wait_idle()?;
        Ok(Instant::now())
    }

    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(self.db.get(key)?.as_deref().map(read))
    }

    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        visit_all(self.db.iter(), visit)
    }

    fn into_own_figures(self, keys: u64) -> Result<Figures> {
        let stats = self.db.stats();
        self.db.close()?;

        let start = Instant::now();
        let _reopened = self.options.open(&self.dir)?;
        let time_to_open = start.elapsed();

        let figures = [
            ("time to open, ms", time_to_open.as_secs_f64() * 1e3),
            ("filter bits per key", stats.filter_bytes as f64 * 8.0 / keys as f64),
            ("filter memory, MiB", stats.filter_bytes as f64 / MEBIBYTE),
            ("index memory, MiB", stats.index_bytes as f64 / MEBIBYTE),
            ("reads that moved filter memory", stats.filter_move_reads as f64),
            ("tables", stats.tables as f64),
            ("sorted runs", stats.sorted_runs as f64),
        ];
        Ok(figures.map(|(name, value)| (name.into(), value)).into())
    }
}

impl Store for Skipstone {
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.write_sync(batch(&[(key, value)]))?)
    }

    fn write(&self, entries: &[Entry]) -> Result<()> {
        Ok(self.db.write(batch(entries))?)
    }

    fn pop_first<T>(&self, read: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>> {
        let Some((key, value)) = self.db.iter().next().transpose()? else { return Ok(None) };
        self.db.delete(&key)?;
        Ok(Some(read(&key, &value)))
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        Ok(self.db.contains(key)?)
    }

    fn get_many(&self, keys: &[&[u8]], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
        for value in &self.db.get_many(keys)? {
            visit(value.as_deref());
        }
        Ok(())
    }

    fn seek(
        &self,
        from: &[u8],
        direction: Direction,
        limit: usize,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        match direction {
            Direction::Forward => visit_all(self.db.range(from..).take(limit), visit),
            Direction::Backward => visit_all(self.db.range(..=from).rev().take(limit), visit),
        }
    }

    fn has_prefix(&self, prefix: &[u8], direction: Direction) -> Result<bool> {
        let first = direction.first(self.db.prefix(prefix));
        Ok(first.transpose()?.is_some())
    }

    fn scan_keys(&self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        for key in self.db.iter().keys() {
            visit(&key?);
        }
        Ok(())
    }

    fn close(self) -> Result<()> {
        Ok(self.db.close()?)
    }
}

fn count_many(engine: &Skipstone, keys: &[Key]) -> Result<usize> {
    let values = engine.db.get_many(keys)?;
    Ok(values.iter().filter(|value| value.is_some()).count())
}

fn batch(entries: &[Entry]) -> WriteBatch {
    let mut batch = WriteBatch::new();
    for (key, value) in entries {
        batch.put(key, value);
    }
    batch
}

pub fn visit_all(
    entries: impl Iterator<Item = skipstone::Result<(Bytes, Bytes)>>,
    mut visit: impl FnMut(&[u8], &[u8]),
) -> Result<()> {
    for entry in entries {
        let (key, value) = entry?;
        visit(&key, &value);
    }
    Ok(())
}

pub struct Transactions {
    db: Db,
    first: Keyspace,
    second: Keyspace,
}

impl Open for Transactions {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let db = options(setup).open(dir)?;
        let first = db.keyspace(KEYSPACES[0])?;
        let second = db.keyspace(KEYSPACES[1])?;
        Ok(Self { db, first, second })
    }
}

impl Ledger for Transactions {
    fn update(&self, keys: [&[u8]; 2], mut change: impl Change) -> Result<()> {
        let [first_key, second_key] = keys;
        self.db.transact(|txn| {
            let first_old = txn.keyspace(&self.first).get(first_key)?;
            let second_old = txn.keyspace(&self.second).get(second_key)?;
            let [first_new, second_new] = change([first_old.as_deref(), second_old.as_deref()])?;

            txn.keyspace(&self.first).put(first_key, first_new);
            txn.keyspace(&self.second).put(second_key, second_new);
            Ok(())
        })
    }
}
