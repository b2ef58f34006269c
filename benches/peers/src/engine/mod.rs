//! The engines, each behind the same traits.
//!
//! An adapter uses the best call that its engine ordinarily offers for the job. Keys and values
//! are lent, so that no engine copies more than its own interface makes it. Each call stands
//! alone and sees the latest write, so each takes a new iterator or read transaction, as an
//! application that serves requests would. No write is synced unless its name says so.

pub mod fjall;
#[cfg(feature = "leveldb")]
pub mod leveldb;
pub mod lmdb;
pub mod redb;
#[cfg(feature = "rocksdb")]
pub mod rocksdb;
mod setup;
pub mod skipstone;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::process::io;
use crate::report::Figures;
pub use setup::{Family, Name, Setup, Shape};

pub type Key = [u8; 16];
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
            if self.get(key, |value| visit(Some(value)))?.is_none() {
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
const KEYSPACES: [&str; 2] = ["checking", "savings"];

/// A store with two keyspaces and serializable transactions across them.
pub trait Ledger: Open {
    /// In one transaction, reads a key in each keyspace and writes what `change` makes of their
    /// values. After a conflict it runs again.
    fn update(&self, keys: [&[u8]; 2], change: impl Change) -> Result<()>;
}

pub trait Change: FnMut([Option<&[u8]>; 2]) -> Result<[[u8; 8]; 2]> {}
impl<F: FnMut([Option<&[u8]>; 2]) -> Result<[[u8; 8]; 2]>> Change for F {}

impl Direction {
    /// The first item that a scan of `items` in this direction gives.
    fn first<I: DoubleEndedIterator>(self, mut items: I) -> Option<I::Item> {
        match self {
            Self::Forward => items.next(),
            Self::Backward => items.next_back(),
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
