//! RocksDB, with the hyper-clock cache, pinned reads and the raw iterator.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use rocksdb::{
    BlockBasedOptions, Cache, DB, DBCompressionType, Options, ReadOptions, WaitForCompactOptions,
};

use super::{Engine, Key, Shape};

/// The rate of a Bloom filter of this many bits, which a Ribbon filter reaches with about 10.
const RIBBON_AS_BLOOM_BITS: f64 = 14.7;

pub struct RocksDb {
    db: DB,
    reads: ReadOptions,
}

impl RocksDb {
    pub fn open(dir: &Path, shape: Shape, ribbon: bool) -> Result<Self> {
        let mut tables = BlockBasedOptions::default();
        match shape.cache_bytes {
            0 => tables.disable_cache(),
            bytes => tables.set_block_cache(&Cache::new_hyper_clock_cache(bytes, 0)),
        }
        if ribbon {
            tables.set_hybrid_ribbon_filter(RIBBON_AS_BLOOM_BITS, -1);
        } else {
            tables.set_bloom_filter(10.0, false);
        }
        let mut options = Options::default();
        options.create_if_missing(true);
        options.set_block_based_table_factory(&tables);
        options.set_compression_type(DBCompressionType::None);
        options.set_write_buffer_size(shape.memtable_bytes);
        options.set_target_file_size_base(shape.memtable_bytes as u64);
        options.set_max_bytes_for_level_base(4 * shape.memtable_bytes as u64);
        Ok(Self { db: DB::open(&options, dir)?, reads: ReadOptions::default() })
    }
}

impl Engine for RocksDb {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.db.put(key, value)?)
    }

    fn settle(&self) -> Result<Instant> {
        self.db.flush()?;
        self.db.wait_for_compact(&WaitForCompactOptions::default())?;
        Ok(Instant::now())
    }

    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(self.db.get_pinned_opt(key, &self.reads)?.as_deref().map(read))
    }

    fn scan(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let mut options = ReadOptions::default();
        options.fill_cache(false);
        let mut cursor = self.db.raw_iterator_opt(options);
        cursor.seek_to_first();
        while let Some((key, value)) = cursor.item() {
            visit(key, value);
            cursor.next();
        }
        Ok(cursor.status()?)
    }
}
