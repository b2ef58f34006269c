//! What the workloads ask of an engine.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;

use super::setup::Setup;
use crate::report::Figures;

pub type Key = [u8; 16];
/// A key and its value.
pub type Entry<'a> = (&'a [u8], &'a [u8]);
/// Looks up many keys in one call, and counts those that it finds.
pub type CountMany<E> = fn(&E, &[Key]) -> Result<usize>;

#[derive(Clone, Copy)]
pub enum Direction {
    Forward,
    Backward,
}

pub trait Open: Sync + Sized {
    /// Opens the store in `dir`, or makes one if `dir` is empty.
    fn open(dir: &Path, setup: Setup) -> Result<Self>;
}

/// What the usual and the deep shape ask of an engine.
pub trait Engine: Open {
    /// False for an engine that maps its files, whose reads the kernel cannot count.
    const READS_ARE_CALLS: bool = true;
    /// `None` for an engine whose batched lookups are not measured in the shapes.
    const COUNT_MANY: Option<CountMany<Self>> = None;

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()>;
    /// Flushes, waits for the compactions that the engine itself wants, and says when they ended.
    /// A B-tree syncs, which leaves its data as durable as a flush does.
    fn settle(&self) -> Result<Instant>;
    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>>;
    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()>;

    /// What only the engine itself can tell of a store of `keys`.
    fn into_own_figures(self, _keys: u64) -> Result<Figures> {
        Ok(Figures::new())
    }
}

/// What everyday work asks of it besides.
pub trait Store: Engine {
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()>;
    /// Writes one atomic batch.
    fn write(&self, entries: &[Entry]) -> Result<()>;

    /// Writes one atomic batch of ascending keys that follow all in the store.
    fn append(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries)
    }

    /// Reads the first entry and deletes it.
    fn pop_first<T>(&self, read: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>>;

    fn contains(&self, key: &[u8]) -> Result<bool> {
        Ok(self.get(key, |_| ())?.is_some())
    }

    /// Visits the value of each key, in the order of `keys`.
    fn get_many(&self, keys: &[&[u8]], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
        for key in keys {
            let visited = self.get(key, |value| visit(Some(value)))?;
            if visited.is_none() {
                visit(None);
            }
        }
        Ok(())
    }

    /// Visits up to `limit` entries, starting with that of `from`.
    fn seek(
        &self,
        from: &[u8],
        direction: Direction,
        limit: usize,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()>;

    /// Starts a scan of the keys with `prefix`, and says whether it gives any.
    fn has_prefix(&self, prefix: &[u8], direction: Direction) -> Result<bool>;

    fn scan_keys(&self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        self.scan(|key, _| visit(key))
    }

    fn close(self) -> Result<()> {
        Ok(())
    }
}

/// The two keyspaces of a [`Ledger`].
pub const KEYSPACES: [&str; 2] = ["checking", "savings"];

/// A store with two keyspaces and serializable transactions across them.
pub trait Ledger: Open {
    /// In one transaction, reads a key in each keyspace and writes what `change` makes of their
    /// values. After a conflict it runs again.
    fn update(&self, keys: [&[u8]; 2], change: impl Change) -> Result<()>;
}

/// Takes the two old values, one from each keyspace, and returns the two new ones.
pub trait Change: FnMut([Option<&[u8]>; 2]) -> Result<[[u8; 8]; 2]> {}
impl<F: FnMut([Option<&[u8]>; 2]) -> Result<[[u8; 8]; 2]>> Change for F {}

impl Direction {
    /// The first item that a scan of `items` in this direction gives.
    pub fn first<I: DoubleEndedIterator>(self, mut items: I) -> Option<I::Item> {
        match self {
            Self::Forward => items.next(),
            Self::Backward => items.next_back(),
        }
    }
}
