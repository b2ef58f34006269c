//! fjall, with a cache of 32 MiB and its filters and indexes pinned.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use fjall::compaction::Leveled;
use fjall::config::{BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry};
use fjall::config::{PartitioningPolicy, PinningPolicy};
use fjall::{CompressionType, Database, Guard, Keyspace, KeyspaceCreateOptions};
use fjall::{KvSeparationOptions, OwnedWriteBatch, PersistMode, Readable};
use fjall::{OptimisticTxDatabase, OptimisticTxKeyspace};
use fjall::{SingleWriterTxDatabase, SingleWriterTxKeyspace};

use super::idle::last_activity;
use super::{Change, Direction, Engine, Entry, KEYSPACES, Ledger};
use super::{Name, Open, Setup, Store};

pub struct Fjall {
    keyspace: Keyspace,
    db: Database,
}

fn options(setup: Setup) -> KeyspaceCreateOptions {
    let separation = match setup.name {
        Name::FjallBlob => Some(KvSeparationOptions::default()),
        _ => None,
    };
    let options = KeyspaceCreateOptions::default()
        .with_kv_separation(separation)
        .filter_block_pinning_policy(PinningPolicy::all(true))
        .index_block_pinning_policy(PinningPolicy::all(true))
        .filter_block_partitioning_policy(PartitioningPolicy::all(false))
        .index_block_partitioning_policy(PartitioningPolicy::all(false));
    let Some(shape) = setup.shape else { return options };

    let compaction = Leveled::default().with_table_target_size(shape.memtable_bytes as u64);
    let bloom = FilterPolicyEntry::Bloom(BloomConstructionPolicy::BitsPerKey(10.0));
    options
        .max_memtable_size(shape.memtable_bytes as u64)
        .compaction_strategy(Arc::new(compaction))
        .data_block_compression_policy(CompressionPolicy::all(CompressionType::None))
        .filter_policy(FilterPolicy::all(bloom))
}

impl Open for Fjall {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let mut builder = Database::builder(dir).cache_size(setup.cache_bytes() as u64);
        if setup.shape.is_some() {
            builder = builder.journal_compression(CompressionType::None);
        }
        let db = builder.open()?;
        let keyspace = db.keyspace("bench", || options(setup))?;
        Ok(Self { keyspace, db })
    }
}

impl Engine for Fjall {
    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.keyspace.insert(key, value)?)
    }

    fn settle(&self) -> Result<Instant> {
        self.keyspace.rotate_memtable_and_wait()?;
        last_activity(|| self.db.active_compactions() + self.db.outstanding_flushes() > 0)
    }

    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(self.keyspace.get(key)?.as_deref().map(read))
    }

    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        visit_all(self.keyspace.iter(), visit)
    }
}

impl Store for Fjall {
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.put(key, value)?;
        Ok(self.db.persist(PersistMode::SyncData)?)
    }

    fn write(&self, entries: &[Entry]) -> Result<()> {
        let mut batch = OwnedWriteBatch::with_capacity(self.db.clone(), entries.len());
        for &(key, value) in entries {
            batch.insert(&self.keyspace, key, value);
        }

        // What `Database::batch` sets: the log is written, as it is for a put.
        Ok(batch.durability(Some(PersistMode::Buffer)).commit()?)
    }

    fn pop_first<T>(&self, read: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>> {
        let Some(first) = self.keyspace.first_key_value() else { return Ok(None) };
        let (key, value) = first.into_inner()?;
        self.keyspace.remove(key.clone())?;
        Ok(Some(read(&key, &value)))
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        Ok(self.keyspace.contains_key(key)?)
    }

    fn seek(
        &self,
        from: &[u8],
        direction: Direction,
        limit: usize,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        match direction {
            Direction::Forward => visit_all(self.keyspace.range(from..).take(limit), visit),
            Direction::Backward => visit_all(self.keyspace.range(..=from).rev().take(limit), visit),
        }
    }

    fn has_prefix(&self, prefix: &[u8], direction: Direction) -> Result<bool> {
        let Some(first) = direction.first(self.keyspace.prefix(prefix)) else { return Ok(false) };
        first.key()?;
        Ok(true)
    }

    fn scan_keys(&self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        for entry in self.keyspace.iter() {
            visit(&entry.key()?);
        }
        Ok(())
    }
}

fn visit_all(
    entries: impl Iterator<Item = Guard>,
    mut visit: impl FnMut(&[u8], &[u8]),
) -> Result<()> {
    for entry in entries {
        let (key, value) = entry.into_inner()?;
        visit(&key, &value);
    }
    Ok(())
}

/// fjall has two kinds, and either may be the faster.
pub enum Transactions {
    Optimistic { keyspaces: [OptimisticTxKeyspace; 2], db: OptimisticTxDatabase },
    SingleWriter { keyspaces: [SingleWriterTxKeyspace; 2], db: SingleWriterTxDatabase },
}

impl Open for Transactions {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let cache_bytes = setup.cache_bytes() as u64;
        if setup.name == Name::FjallSingleWriter {
            let db = SingleWriterTxDatabase::builder(dir).cache_size(cache_bytes).open()?;
            let first = db.keyspace(KEYSPACES[0], || options(setup))?;
            let second = db.keyspace(KEYSPACES[1], || options(setup))?;
            Ok(Self::SingleWriter { keyspaces: [first, second], db })
        } else {
            let db = OptimisticTxDatabase::builder(dir).cache_size(cache_bytes).open()?;
            let first = db.keyspace(KEYSPACES[0], || options(setup))?;
            let second = db.keyspace(KEYSPACES[1], || options(setup))?;
            Ok(Self::Optimistic { keyspaces: [first, second], db })
        }
    }
}

impl Ledger for Transactions {
    fn update(&self, keys: [&[u8]; 2], mut change: impl Change) -> Result<()> {
        match self {
            Self::Optimistic { keyspaces, db } => loop {
                let mut txn = db.write_tx()?;
                let values = new_values(&txn, keyspaces, keys, &mut change)?;
                txn.insert(&keyspaces[0], keys[0], values[0]);
                txn.insert(&keyspaces[1], keys[1], values[1]);

                let had_conflict = txn.commit()?.is_err();
                if !had_conflict {
                    return Ok(());
                }
            },
            Self::SingleWriter { keyspaces, db } => {
                let mut txn = db.write_tx();
                let values = new_values(&txn, keyspaces, keys, change)?;
                txn.insert(&keyspaces[0], keys[0], values[0]);
                txn.insert(&keyspaces[1], keys[1], values[1]);
                Ok(txn.commit()?)
            }
        }
    }
}

/// Reads a key in each keyspace, and returns what `change` makes of their values.
fn new_values(
    txn: &impl Readable,
    keyspaces: &[impl AsRef<Keyspace>; 2],
    keys: [&[u8]; 2],
    mut change: impl Change,
) -> Result<[[u8; 8]; 2]> {
    let first = txn.get(&keyspaces[0], keys[0])?;
    let second = txn.get(&keyspaces[1], keys[1])?;
    change([first.as_deref(), second.as_deref()])
}
