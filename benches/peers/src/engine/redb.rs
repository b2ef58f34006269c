//! redb, with a cache of 160 MiB: what the cache and the memtables of an LSM engine add up to.
//!
//! A commit that is not synced has `Durability::None`. Unlike the others' unsynced writes, it does
//! not outlive a killed process.

use std::ops::Bound;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use redb::{AccessGuard, Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable};
use redb::{Table, TableDefinition, WriteTransaction};

use super::{Change, Direction, Engine, Entry, KEYSPACES, Ledger, Open, Setup, Store};

type Bytes = &'static [u8];

const CACHE_BYTES: usize = 160 << 20;
const TABLE: TableDefinition<Bytes, Bytes> = TableDefinition::new("bench");

pub struct Redb {
    db: Database,
}

impl Redb {
    fn read(&self) -> Result<ReadOnlyTable<Bytes, Bytes>> {
        Ok(self.db.begin_read()?.open_table(TABLE)?)
    }

    fn begin(&self, durability: Durability) -> Result<WriteTransaction> {
        let mut txn = self.db.begin_write()?;
        txn.set_durability(durability)?;
        Ok(txn)
    }

    /// Does `work` on the table, in a transaction of its own.
    fn commit<T>(
        &self,
        durability: Durability,
        work: impl FnOnce(&mut Table<Bytes, Bytes>) -> Result<T>,
    ) -> Result<T> {
        let txn = self.begin(durability)?;
        let result = work(&mut txn.open_table(TABLE)?)?;
        txn.commit()?;
        Ok(result)
    }

    fn insert(&self, durability: Durability, entries: &[Entry]) -> Result<()> {
        self.commit(durability, |table| {
            for (key, value) in entries {
                table.insert(key, value)?;
            }
            Ok(())
        })
    }
}

impl Open for Redb {
    fn open(dir: &Path, _: Setup) -> Result<Self> {
        let path = dir.join("store.redb");
        let is_new = !path.exists();
        let store = Self { db: Database::builder().set_cache_size(CACHE_BYTES).create(path)? };

        // An empty write makes the table, which readers cannot.
        if is_new {
            store.insert(Durability::Immediate, &[])?;
        }
        Ok(store)
    }
}

impl Engine for Redb {
    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.write(&[(key, value)])
    }

    fn settle(&self) -> Result<Instant> {
        self.begin(Durability::Immediate)?.commit()?;
        Ok(Instant::now())
    }

    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(self.read()?.get(key)?.map(|value| read(value.value())))
    }

    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        visit_all(self.read()?.iter()?, visit)
    }
}

impl Store for Redb {
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.insert(Durability::Immediate, &[(key, value)])
    }

    fn write(&self, entries: &[Entry]) -> Result<()> {
        self.insert(Durability::None, entries)
    }

    fn append(&self, entries: &[Entry]) -> Result<()> {
        self.commit(Durability::None, |table| {
            let mut end = table.upper_bound_mut(Bound::<&[u8]>::Unbounded)?;
            for (key, value) in entries {
                end.insert_before(key, value)?;
            }
            Ok(end.close()?)
        })
    }

    fn pop_first<T>(&self, read: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>> {
        self.commit(Durability::None, |table| {
            Ok(table.pop_first()?.map(|(key, value)| read(key.value(), value.value())))
        })
    }

    fn seek(
        &self,
        from: &[u8],
        direction: Direction,
        limit: usize,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let table = self.read()?;
        match direction {
            Direction::Forward => visit_all(table.range(from..)?.take(limit), visit),
            Direction::Backward => visit_all(table.range(..=from)?.rev().take(limit), visit),
        }
    }

    /// One descent of the tree, where a range with two bounds would take two.
    fn has_prefix(&self, prefix: &[u8], direction: Direction) -> Result<bool> {
        let table = self.read()?;
        let nearest = match direction {
            Direction::Forward => table.range(prefix..)?.next(),
            Direction::Backward => {
                // No key here has the byte 0xff.
                let past_prefix = [prefix, &[0xff]].concat();
                table.range(..past_prefix.as_slice())?.next_back()
            }
        };

        let Some((key, _)) = nearest.transpose()? else { return Ok(false) };
        Ok(key.value().starts_with(prefix))
    }

    fn close(self) -> Result<()> {
        Ok(self.db.close()?)
    }
}

fn visit_all<'a>(
    entries: impl Iterator<Item = redb::Result<(AccessGuard<'a, Bytes>, AccessGuard<'a, Bytes>)>>,
    mut visit: impl FnMut(&[u8], &[u8]),
) -> Result<()> {
    for entry in entries {
        let (key, value) = entry?;
        visit(key.value(), value.value());
    }
    Ok(())
}

/// Writers take turns, so none conflicts.
impl Ledger for Redb {
    fn update(&self, keys: [&[u8]; 2], change: impl Change) -> Result<()> {
        let txn = self.begin(Durability::None)?;
        update_in(&txn, keys, change)?;
        Ok(txn.commit()?)
    }
}

fn update_in(txn: &WriteTransaction, keys: [&[u8]; 2], mut change: impl Change) -> Result<()> {
    let mut first = txn.open_table(TableDefinition::<Bytes, Bytes>::new(KEYSPACES[0]))?;
    let mut second = txn.open_table(TableDefinition::<Bytes, Bytes>::new(KEYSPACES[1]))?;

    // The old values borrow the tables, and so must be gone before the inserts.
    let [first_new, second_new] = {
        let first_old = first.get(keys[0])?;
        let second_old = second.get(keys[1])?;
        change([
            first_old.as_ref().map(AccessGuard::value),
            second_old.as_ref().map(AccessGuard::value),
        ])?
    };

    first.insert(keys[0], first_new.as_slice())?;
    second.insert(keys[1], second_new.as_slice())?;
    Ok(())
}
