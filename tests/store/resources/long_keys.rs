//! An idle store keeps its bound on disk when its keys are so long that few can be sampled.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use skipstone::Db;
use tempfile::tempdir;

use crate::{CountEntries, bare, noise};

const KEY_BYTES: usize = 4000;
const KEYS: u64 = 200;
/// This many of the keys die, which leaves half as much garbage again as the bound allows.
const DEAD_KEYS: u64 = 75;
const SEEDS: u64 = 12;

/// Keys sort by their numbers.
fn long_key(number: u64) -> Vec<u8> {
    let mut key = row(number).to_vec();
    key.extend(noise(number, KEY_BYTES - key.len()));
    key
}

/// The start of one key. Most of the key space lies between the rows.
fn row(number: u64) -> [u8; 8] {
    (number << 32 | 0x8000_0000).to_be_bytes()
}

/// Whether a key is among those that die, which lie side by side at a place given by `seed`.
fn dies(number: u64, seed: u64) -> bool {
    (first_dead(seed)..first_dead(seed) + DEAD_KEYS).contains(&number)
}

fn first_dead(seed: u64) -> u64 {
    seed * (KEYS - DEAD_KEYS) / SEEDS
}

#[track_caller]
fn assert_idle_bound(db: &Db, seed: u64) {
    db.wait_idle().unwrap();
    assert_eq!(db.iter().count_entries() as u64, KEYS - DEAD_KEYS);

    let live_bytes = (KEYS - DEAD_KEYS) * KEY_BYTES as u64;
    let table_bytes = db.stats().table_bytes;
    assert!(table_bytes <= live_bytes * 14 / 10, "seed {seed}: {table_bytes} for {live_bytes}");
}

/// Stores all keys in one table, has `delete` delete the dying ones, and checks the bound.
fn assert_bound_after(delete: impl Fn(&Db, u64)) {
    for seed in 0..SEEDS {
        let dir = tempdir().unwrap();
        let db = bare(8 << 20).open(&dir).unwrap();
        for number in 0..KEYS {
            db.put(long_key(number), "").unwrap();
        }
        db.flush().unwrap();

        delete(&db, seed);
        assert_idle_bound(&db, seed);
    }
}

fn delete_one_range(db: &Db, seed: u64) {
    db.delete_range(row(first_dead(seed))..row(first_dead(seed) + DEAD_KEYS)).unwrap();
}

#[test]
fn long_keys_that_expire_give_their_space_back() {
    for seed in 0..SEEDS {
        let dir = tempdir().unwrap();
        let seconds = Arc::new(AtomicU64::new(0));
        let clock_seconds = seconds.clone();
        let clock = move || UNIX_EPOCH + Duration::from_secs(clock_seconds.load(SeqCst));
        let db = bare(8 << 20).clock(clock).open(&dir).unwrap();
        for number in 0..KEYS {
            let ttl = Duration::from_secs(if dies(number, seed) { 10 } else { 1000 });
            db.put_with_ttl(long_key(number), "", ttl).unwrap();
        }
        db.flush().unwrap();

        seconds.store(20, SeqCst);
        assert_idle_bound(&db, seed);
    }
}

#[test]
fn long_keys_under_a_range_deletion_of_the_memtable_give_their_space_back() {
    assert_bound_after(delete_one_range);
}

#[test]
fn long_keys_under_a_flushed_range_deletion_give_their_space_back() {
    assert_bound_after(|db, seed| {
        delete_one_range(db, seed);
        db.flush().unwrap();
    });
}

#[test]
fn long_keys_that_each_have_a_range_deletion_give_their_space_back() {
    assert_bound_after(|db, seed| {
        for number in (0..KEYS).filter(|&number| dies(number, seed)) {
            let mut end = row(number);
            end[7] += 1;
            db.delete_range(row(number)..end).unwrap();
        }
    });
}

#[test]
fn long_keys_that_are_deleted_one_by_one_give_their_space_back() {
    assert_bound_after(|db, seed| {
        for number in (0..KEYS).filter(|&number| dies(number, seed)) {
            db.delete(long_key(number)).unwrap();
        }
    });
}
