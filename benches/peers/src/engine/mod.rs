//! The engines, set up alike: 10 filter bits per key, filters and indexes in memory, 4 KiB
//! blocks, checksums verified, no compression, and one unsynced log write for each put.

mod fjall;
#[cfg(feature = "leveldb")]
mod leveldb;
#[cfg(feature = "rocksdb")]
mod rocksdb;
mod skipstone;

use std::path::Path;
use std::time::{Duration, Instant};

use ::skipstone::FilterPolicy;
use anyhow::Result;

use crate::report::Figures;
use crate::workload::{self, io};

pub type Key = [u8; 16];
/// Looks up many keys in one call, and counts those that it finds.
pub type GetMany<E> = fn(&E, &[Key]) -> Result<usize>;

#[derive(Clone, Copy)]
pub struct Shape {
    /// Also the size of a table.
    pub memtable_bytes: usize,
    pub cache_bytes: usize,
}

impl Shape {
    pub const USUAL: Self = Self { memtable_bytes: 64 << 20, cache_bytes: 32 << 20 };
    pub const DEEP: Self = Self { memtable_bytes: 4 << 20, cache_bytes: 0 };
}

/// Values are lent, so that no engine copies more than its own interface makes it.
pub trait Engine: Sync + Sized {
    /// False for an engine that maps its files, whose reads the kernel cannot count.
    const READS_ARE_CALLS: bool = true;
    const GET_MANY: Option<GetMany<Self>> = None;

    fn put(&self, key: &Key, value: &[u8]) -> Result<()>;
    /// Flushes, waits for the compactions that the engine itself wants, and says when they ended.
    fn settle(&self) -> Result<Instant>;
    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>>;
    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()>;

    /// What only the engine itself can tell of a store of `keys`.
    fn into_own_figures(self, _keys: u64) -> Result<Figures> {
        Ok(Figures::new())
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Name {
    Skipstone,
    SkipstoneRibbon,
    Fjall,
    #[cfg(feature = "rocksdb")]
    Rocksdb,
    #[cfg(feature = "rocksdb")]
    RocksdbRibbon,
    #[cfg(feature = "leveldb")]
    Leveldb,
}

impl Name {
    pub fn run(self, dir: &Path, shape: Shape, keys: u64, seed: u64) -> Result<Figures> {
        let ours = |policy| {
            workload::run(skipstone::Skipstone::open(dir, shape, policy)?, shape, keys, seed)
        };
        match self {
            Self::Skipstone => ours(FilterPolicy::bloom(10.0)),
            Self::SkipstoneRibbon => ours(FilterPolicy::ribbon(10.0)),
            Self::Fjall => workload::run(fjall::Fjall::open(dir, shape)?, shape, keys, seed),
            #[cfg(feature = "rocksdb")]
            Self::Rocksdb | Self::RocksdbRibbon => {
                let engine =
                    rocksdb::RocksDb::open(dir, shape, matches!(self, Self::RocksdbRibbon))?;
                workload::run(engine, shape, keys, seed)
            }
            #[cfg(feature = "leveldb")]
            Self::Leveldb => workload::run(leveldb::LevelDb::open(dir, shape)?, shape, keys, seed),
        }
    }
}

/// For an engine with no call that waits for its compactions: when the process last wrote or
/// `is_busy` last held. The time that it takes to be sure of that is not counted.
fn last_activity(is_busy: impl Fn() -> bool) -> Result<Instant> {
    let (mut written, mut last) = (io()?.written_bytes, Instant::now());
    while last.elapsed() < Duration::from_secs(1) {
        std::thread::sleep(Duration::from_millis(5));
        let now_written = io()?.written_bytes;
        if now_written != written || is_busy() {
            (written, last) = (now_written, Instant::now());
        }
    }
    Ok(last)
}
