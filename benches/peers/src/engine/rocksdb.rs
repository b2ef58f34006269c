//! RocksDB, with LZ4, a 10-bit Bloom filter, a hyper-clock cache of 32 MiB, pinned reads, the raw
//! iterator, and the batched multi-get over `io_uring`.
//!
//! Its Rust interface has no way to leave a value unread, so `contains` and a scan of keys read
//! the values.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use rocksdb::{BlockBasedOptions, Cache, DB, DBCompressionType, DEFAULT_COLUMN_FAMILY_NAME};
use rocksdb::{ColumnFamilyDescriptor, OptimisticTransactionDB, OptimisticTransactionOptions};
use rocksdb::{ErrorKind, Options, PrefixRange, ReadOptions, WaitForCompactOptions};
use rocksdb::{WriteBatch, WriteOptions};

use super::{Change, Direction, Engine, Entry, KEYSPACES, Ledger, Name, Open, Setup, Store};

/// The rate of a Bloom filter of this many bits, which a Ribbon filter reaches with about 10.
const RIBBON_AS_BLOOM_BITS: f64 = 14.7;
/// A transaction reads its keys in order to write them.
const EXCLUSIVE: bool = true;
/// The keys of a multi-get are in no order.
const SORTED_INPUT: bool = false;

pub struct RocksDb {
    db: DB,
    reads: ReadOptions,
    writes: WriteOptions,
    synced_writes: WriteOptions,
}

fn options(setup: Setup) -> Options {
    let mut tables = BlockBasedOptions::default();
    match setup.cache_bytes() {
        0 => tables.disable_cache(),
        bytes => tables.set_block_cache(&Cache::new_hyper_clock_cache(bytes, 0)),
    }
    if setup.name == Name::RocksdbRibbon {
        tables.set_hybrid_ribbon_filter(RIBBON_AS_BLOOM_BITS, -1);
    } else {
        tables.set_bloom_filter(10.0, false);
    }

    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_block_based_table_factory(&tables);
    options.set_use_direct_reads(setup.direct_reads);
    // Their collection stays off, as by default: no load here leaves garbage to collect.
    options.set_enable_blob_files(setup.name == Name::RocksdbBlob);
    if let Some(shape) = setup.shape {
        options.set_compression_type(DBCompressionType::None);
        options.set_write_buffer_size(shape.memtable_bytes);
        options.set_target_file_size_base(shape.memtable_bytes as u64);
        options.set_max_bytes_for_level_base(4 * shape.memtable_bytes as u64);
    } else {
        options.set_compression_type(DBCompressionType::Lz4);
    }
    options
}

impl Open for RocksDb {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let options = options(setup);
        let mut synced_writes = WriteOptions::default();
        synced_writes.set_sync(true);

        // Named, since the batched multi-get wants its handle.
        let family = ColumnFamilyDescriptor::new(DEFAULT_COLUMN_FAMILY_NAME, options.clone());
        let db = DB::open_cf_descriptors(&options, dir, [family])?;
        Ok(Self {
            db,
            reads: ReadOptions::default(),
            writes: WriteOptions::default(),
            synced_writes,
        })
    }
}

impl Engine for RocksDb {
    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.put_opt(key, value, &self.writes)?)
    }

    fn settle(&self) -> Result<Instant> {
        self.db.flush()?;
        self.db.wait_for_compact(&WaitForCompactOptions::default())?;
        Ok(Instant::now())
    }

    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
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

impl Store for RocksDb {
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.put_opt(key, value, &self.synced_writes)?)
    }

    fn write(&self, entries: &[Entry]) -> Result<()> {
        let mut batch = WriteBatch::default();
        for (key, value) in entries {
            batch.put(key, value);
        }
        Ok(self.db.write_opt(batch, &self.writes)?)
    }

    fn pop_first<T>(&self, read: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>> {
        let mut cursor = self.db.raw_iterator();
        cursor.seek_to_first();
        cursor.status()?;
        let Some((key, value)) = cursor.item() else { return Ok(None) };
        self.db.delete_opt(key, &self.writes)?;
        Ok(Some(read(key, value)))
    }

    fn get_many(&self, keys: &[&[u8]], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
        let family = self.db.cf_handle(DEFAULT_COLUMN_FAMILY_NAME).context("no column family")?;
        for value in self.db.batched_multi_get_cf_opt(family, keys, SORTED_INPUT, &self.reads) {
            visit(value?.as_deref());
        }
        Ok(())
    }

    fn seek(
        &self,
        from: &[u8],
        direction: Direction,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let mut cursor = self.db.raw_iterator();
        for step in 0..limit {
            match (step, direction) {
                (0, Direction::Forward) => cursor.seek(from),
                (0, Direction::Backward) => cursor.seek_for_prev(from),
                (_, Direction::Forward) => cursor.next(),
                (_, Direction::Backward) => cursor.prev(),
            }
            let Some((key, value)) = cursor.item() else { break };
            visit(key, value);
        }
        Ok(cursor.status()?)
    }

    fn has_prefix(&self, prefix: &[u8], direction: Direction) -> Result<bool> {
        let mut options = ReadOptions::default();
        options.set_iterate_range(PrefixRange(prefix));
        let mut cursor = self.db.raw_iterator_opt(options);
        match direction {
            Direction::Forward => cursor.seek(prefix),
            Direction::Backward => cursor.seek_to_last(),
        }
        cursor.status()?;
        Ok(cursor.valid())
    }
}

pub struct Transactions {
    db: OptimisticTransactionDB,
    reads: ReadOptions,
    writes: WriteOptions,
    options: OptimisticTransactionOptions,
}

impl Open for Transactions {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let options = options(setup);
        let families = KEYSPACES.map(|name| ColumnFamilyDescriptor::new(name, options.clone()));
        Ok(Self {
            db: OptimisticTransactionDB::open_cf_descriptors(&options, dir, families)?,
            reads: ReadOptions::default(),
            writes: WriteOptions::default(),
            options: OptimisticTransactionOptions::default(),
        })
    }
}

impl Ledger for Transactions {
    fn update(&self, keys: [&[u8]; 2], mut change: impl Change) -> Result<()> {
        let first = self.db.cf_handle(KEYSPACES[0]).context(KEYSPACES[0])?;
        let second = self.db.cf_handle(KEYSPACES[1]).context(KEYSPACES[1])?;
        let families = [first, second];

        loop {
            let txn = self.db.transaction_opt(&self.writes, &self.options);
            // The old values borrow the transaction, and so must be gone before the commit.
            let values = {
                let first =
                    txn.get_pinned_for_update_cf_opt(families[0], keys[0], EXCLUSIVE, &self.reads)?;
                let second =
                    txn.get_pinned_for_update_cf_opt(families[1], keys[1], EXCLUSIVE, &self.reads)?;
                change([first.as_deref(), second.as_deref()])?
            };
            txn.put_cf(families[0], keys[0], values[0])?;
            txn.put_cf(families[1], keys[1], values[1])?;

            match txn.commit() {
                Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::TryAgain) => {}
                committed => return Ok(committed?),
            }
        }
    }
}
