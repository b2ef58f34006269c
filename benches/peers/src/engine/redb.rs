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

pub struct Redb(Database);

impl Redb {
    fn read(&self) -> Result<ReadOnlyTable<Bytes, Bytes>> {
        Ok(self.0.begin_read()?.open_table(TABLE)?)
    }

    fn begin(&self, durability: Durability) -> Result<WriteTransaction> {
        let mut txn = self.0.begin_write()?;
        txn.set_durability(durability)?;
        Ok(txn)
    }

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
            Ok(entries.iter().try_for_each(|(key, value)| table.insert(key, value).map(drop))?)
        })
    }
}

impl Open for Redb {
    fn open(dir: &Path, _: Setup) -> Result<Self> {
        let path = dir.join("store.redb");
        let is_new = !path.exists();
        let this = Self(Database::builder().set_cache_size(CACHE_BYTES).create(path)?);
        if is_new {
            this.insert(Durability::Immediate, &[])?;
        }
        Ok(this)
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
            entries.iter().try_for_each(|(key, value)| end.insert_before(key, value))?;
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
            // No key here has this byte.
            Direction::Backward => table.range(..&[prefix, &[0xff]].concat()[..])?.next_back(),
        };
        Ok(nearest.transpose()?.is_some_and(|(key, _)| key.value().starts_with(prefix)))
    }

    fn close(self) -> Result<()> {
        Ok(self.0.close()?)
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
    fn update(&self, keys: [&[u8]; 2], mut change: impl Change) -> Result<()> {
        let txn = self.begin(Durability::None)?;
        {
            let [first, second] =
                KEYSPACES.map(|name| txn.open_table(TableDefinition::<Bytes, Bytes>::new(name)));
            let mut tables = [first?, second?];
            let values = {
                let old = [tables[0].get(keys[0])?, tables[1].get(keys[1])?];
                change(old.each_ref().map(|value| value.as_ref().map(AccessGuard::value)))?
            };
            (0..2).try_for_each(|at| tables[at].insert(keys[at], &values[at][..]).map(drop))?;
        }
        Ok(txn.commit()?)
    }
}
