//! Skipstone.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use skipstone::{Compression, Db, FilterPolicy, Options};

use super::{Engine, GetMany, Key, Shape};
use crate::report::Figures;

pub struct Skipstone {
    db: Db,
    options: Options,
    dir: PathBuf,
}

impl Skipstone {
    pub fn open(dir: &Path, shape: Shape, policy: FilterPolicy) -> Result<Self> {
        let options = Options::default()
            .filter(policy)
            .memtable_bytes(shape.memtable_bytes)
            .cache_bytes(shape.cache_bytes)
            .compression(Compression::None);
        Ok(Self { db: options.open(dir)?, options, dir: dir.into() })
    }
}

impl Engine for Skipstone {
    const GET_MANY: Option<GetMany<Self>> =
        Some(|this, keys| Ok(this.db.get_many(keys)?.iter().flatten().count()));

    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.db.put(key, value)?)
    }

    fn settle(&self) -> Result<Instant> {
        self.db.flush()?;
        self.db.wait_idle()?;
        Ok(Instant::now())
    }

    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(self.db.get(key)?.as_deref().map(read))
    }

    fn scan(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        for entry in self.db.iter() {
            let (key, value) = entry?;
            visit(&key, &value);
        }
        Ok(())
    }

    fn into_own_figures(self, keys: u64) -> Result<Figures> {
        let stats = self.db.stats();
        self.db.close()?;
        let start = Instant::now();
        let _reopened = self.options.open(&self.dir)?;
        let figures = [
            ("time to open, ms", start.elapsed().as_secs_f64() * 1e3),
            ("filter bits per key", stats.filter_bytes as f64 * 8.0 / keys as f64),
            ("filter memory, MiB", stats.filter_bytes as f64 / f64::from(1 << 20)),
            ("index memory, MiB", stats.index_bytes as f64 / f64::from(1 << 20)),
            ("reads that moved filter memory", stats.filter_move_reads as f64),
            ("tables", stats.tables as f64),
            ("sorted runs", stats.sorted_runs as f64),
        ];
        Ok(figures.map(|(name, value)| (name.into(), value)).into())
    }
}
