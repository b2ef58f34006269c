//! LMDB through `heed`, with `NO_SYNC`, and `force_sync` where a write is to be durable.
//!
//! It maps its whole file and checks no checksum, so it is closer to a floor than to a like peer.

use std::ops::Bound;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, PutFlags};

use super::{Direction, Engine, Entry, Open, Setup, Store};

/// Address space alone: the file grows as it is written.
const MAP_BYTES: usize = 1 << 40;

pub struct Lmdb {
    env: Env,
    db: Database<'static, Bytes, Bytes>,
}

impl Lmdb {
    fn insert(&self, flags: PutFlags, entries: &[Entry]) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for (key, value) in entries {
            self.db.put_with_flags(&mut txn, flags, key, value)?;
        }
        Ok(txn.commit()?)
    }
}

impl Open for Lmdb {
    fn open(dir: &Path, _: Setup) -> Result<Self> {
        // SAFETY: nothing else touches the directory, and no store here is used after a crash.
        let env = unsafe {
            EnvOpenOptions::new().map_size(MAP_BYTES).flags(EnvFlags::NO_SYNC).open(dir)?
        };
        let opened = env.open_databases_and_commit(env.read_txn()?, |opener, txn| {
            opener.open_database(txn, None).map(CommitOrAbort::<_, ()>::Commit)
        })?;
        let db = opened.commit().flatten().context("LMDB has no unnamed database")?;
        Ok(Self { env, db })
    }
}

impl Engine for Lmdb {
    const READS_ARE_CALLS: bool = false;

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.write(&[(key, value)])
    }

    fn settle(&self) -> Result<Instant> {
        self.env.force_sync()?;
        Ok(Instant::now())
    }

    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        let txn = self.env.read_txn()?;
        Ok(self.db.get(&txn, key)?.map(read))
    }

    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let txn = self.env.read_txn()?;
        visit_all(self.db.iter(&txn)?, visit)
    }
}

impl Store for Lmdb {
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.put(key, value)?;
        Ok(self.env.force_sync()?)
    }

    fn write(&self, entries: &[Entry]) -> Result<()> {
        self.insert(PutFlags::empty(), entries)
    }

    fn append(&self, entries: &[Entry]) -> Result<()> {
        self.insert(PutFlags::APPEND, entries)
    }

    fn pop_first<T>(&self, read: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>> {
        let mut txn = self.env.write_txn()?;
        let Some((key, value)) = self.db.first(&txn)? else { return Ok(None) };
        let result = read(key, value);

        // The key is borrowed from the transaction, which the delete changes.
        let key = key.to_vec();
        self.db.delete(&mut txn, &key)?;
        txn.commit()?;
        Ok(Some(result))
    }

    fn seek(
        &self,
        from: &[u8],
        direction: Direction,
        limit: usize,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let txn = self.env.read_txn()?;
        match direction {
            Direction::Forward => {
                let range = (Bound::Included(from), Bound::Unbounded);
                visit_all(self.db.range(&txn, &range)?.take(limit), visit)
            }
            Direction::Backward => {
                let range = (Bound::Unbounded, Bound::Included(from));
                visit_all(self.db.rev_range(&txn, &range)?.take(limit), visit)
            }
        }
    }

    fn has_prefix(&self, prefix: &[u8], direction: Direction) -> Result<bool> {
        let txn = self.env.read_txn()?;
        let first = match direction {
            Direction::Forward => self.db.prefix_iter(&txn, prefix)?.next(),
            Direction::Backward => self.db.rev_prefix_iter(&txn, prefix)?.next(),
        };
        Ok(first.transpose()?.is_some())
    }
}

fn visit_all<'a>(
    entries: impl Iterator<Item = heed::Result<Entry<'a>>>,
    mut visit: impl FnMut(&[u8], &[u8]),
) -> Result<()> {
    for entry in entries {
        let (key, value) = entry?;
        visit(key, value);
    }
    Ok(())
}
