//! fjall, with its filters and indexes pinned.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use fjall::compaction::Leveled;
use fjall::config::{BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry};
use fjall::config::{PartitioningPolicy, PinningPolicy};
use fjall::{CompressionType, Database, Keyspace, KeyspaceCreateOptions};

use super::{Engine, Key, Shape, last_activity};

pub struct Fjall {
    keyspace: Keyspace,
    db: Database,
}

impl Fjall {
    pub fn open(dir: &Path, shape: Shape) -> Result<Self> {
        let db = Database::builder(dir)
            .cache_size(shape.cache_bytes as u64)
            .journal_compression(CompressionType::None)
            .open()?;
        let bloom = FilterPolicyEntry::Bloom(BloomConstructionPolicy::BitsPerKey(10.0));
        let options = KeyspaceCreateOptions::default()
            .max_memtable_size(shape.memtable_bytes as u64)
            .compaction_strategy(Arc::new(
                Leveled::default().with_table_target_size(shape.memtable_bytes as u64),
            ))
            .data_block_compression_policy(CompressionPolicy::all(CompressionType::None))
            .filter_policy(FilterPolicy::all(bloom))
            .filter_block_pinning_policy(PinningPolicy::all(true))
            .index_block_pinning_policy(PinningPolicy::all(true))
            .filter_block_partitioning_policy(PartitioningPolicy::all(false))
            .index_block_partitioning_policy(PartitioningPolicy::all(false));
        Ok(Self { keyspace: db.keyspace("bench", || options)?, db })
    }
}

impl Engine for Fjall {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.keyspace.insert(&key[..], value)?)
    }

    fn settle(&self) -> Result<Instant> {
        self.keyspace.rotate_memtable_and_wait()?;
        last_activity(|| self.db.active_compactions() + self.db.outstanding_flushes() > 0)
    }

    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(self.keyspace.get(key)?.as_deref().map(read))
    }

    fn scan(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        for entry in self.keyspace.iter() {
            let (key, value) = entry.into_inner()?;
            visit(&key, &value);
        }
        Ok(())
    }
}
