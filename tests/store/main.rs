//! The store, as a program that embeds it sees it. One binary, so that it is linked once.

mod bulk_load;
mod cache;
mod child;
mod custom_filters;
mod deletion;
#[cfg(unix)]
mod descriptors;
#[cfg(target_os = "linux")]
mod direct_reads;
mod empty_scans;
mod filter_budget;
mod filters;
mod golden;
mod golden_v2;
mod hazards;
mod history;
mod idle;
mod keyspaces;
mod kvdb;
mod large_values;
mod limits;
mod repeats;
mod resources;
#[cfg(unix)]
mod shortages;
mod table;
mod table_format;
mod transactions;
#[cfg(unix)]
mod unix_hazards;

use std::path::Path;
use std::time::Duration;

use skipstone::{Compression, Db, Options, Stats};

/// For scans, on which `Iterator::count` would take an error for an entry.
trait CountEntries {
    /// Panics at an error.
    fn count_entries(self) -> usize;
}

impl<T, I: Iterator<Item = skipstone::Result<T>>> CountEntries for I {
    #[track_caller]
    fn count_entries(self) -> usize {
        let mut count = 0;
        for entry in self {
            entry.unwrap();
            count += 1;
        }
        count
    }
}

/// Sixteen hex digits. Successive numbers give keys all over the key space, and no two the same.
fn key(number: u64) -> String {
    let mixed = (number + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    format!("{:016x}", (mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9))
}

/// A key that `fill` never stores, and that lies among those it does.
fn absent_key(number: u64) -> String {
    key(number | 1 << 40)
}

/// No cache and no compression, so that every read and every byte shows.
fn bare(memtable_bytes: usize) -> Options {
    Options::default().memtable_bytes(memtable_bytes).cache_bytes(0).compression(Compression::None)
}

/// Stores the keys of `numbers`, each as its own value, and lets the store settle.
fn fill(db: &Db, numbers: std::ops::Range<u64>) {
    for key in numbers.map(key) {
        db.put(&key, &key).unwrap();
    }
    settle(db);
}

/// Flushes, and waits until no compaction is due.
fn settle(db: &Db) {
    db.flush().unwrap();
    db.wait_idle().unwrap();
}

/// How much `count` grows during `work`.
fn growth(db: &Db, count: fn(&Stats) -> u64, work: impl FnOnce()) -> u64 {
    let before = count(&db.stats());
    work();
    count(&db.stats()) - before
}

fn reads(db: &Db, work: impl FnOnce()) -> u64 {
    growth(db, |stats| stats.disk_reads, work)
}

/// The reads that it takes to find none of `keys`.
fn wasted_reads(db: &Db, keys: impl Iterator<Item = String>) -> u64 {
    reads(db, || keys.for_each(|key| assert_eq!(db.get(key).unwrap(), None)))
}

fn assert_holds(db: &Db, numbers: impl Iterator<Item = u64>) {
    numbers.map(key).for_each(|key| assert_eq!(db.get(&key).unwrap().unwrap(), key));
}

/// The bytes of all files in `dir`. A file may be removed while they are added up.
fn disk_bytes(dir: impl AsRef<Path>) -> u64 {
    let entries = std::fs::read_dir(dir).unwrap();
    entries.filter_map(|entry| Some(entry.ok()?.metadata().ok()?.len())).sum()
}

/// Bytes that do not compress, and that differ with `seed`.
fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    rand::Rng::fill_bytes(
        &mut <rand::rngs::SmallRng as rand::SeedableRng>::seed_from_u64(seed),
        &mut noise,
    );
    noise
}

/// Gives up only so that a hang is a failure.
#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let is_done =
        (0..12_000).any(|_| is_done() || (std::thread::sleep(Duration::from_millis(10)), false).1);
    assert!(is_done, "it never happened");
}
