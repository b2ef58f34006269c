//! Opening, filling and checking stores.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use skipstone::{Compression, Db, Options};
use tempfile::{TempDir, tempdir};

use super::data::key;

/// No cache and no compression, so that every read and every byte shows.
pub fn bare(memtable_bytes: usize) -> Options {
    Options::default().memtable_bytes(memtable_bytes).cache_bytes(0).compression(Compression::None)
}

/// Stores the keys of `numbers`, each as its own value, and lets the store settle.
pub fn fill(db: &Db, numbers: Range<u64>) {
    for key in numbers.map(key) {
        db.put(&key, &key).unwrap();
    }
    settle(db);
}

/// Flushes, and waits until no compaction is due.
pub fn settle(db: &Db) {
    db.flush().unwrap();
    db.wait_idle().unwrap();
}

/// Looks up what `fill` stores for `numbers`.
#[track_caller]
pub fn assert_holds(db: &Db, numbers: impl Iterator<Item = u64>) {
    for key in numbers.map(key) {
        assert_eq!(db.get(&key).unwrap().unwrap(), key);
    }
}

/// The bytes of all files in `dir`. A file may be removed while they are added up.
pub fn disk_bytes(dir: impl AsRef<Path>) -> u64 {
    let entries = fs::read_dir(dir).unwrap();
    entries.filter_map(|entry| Some(entry.unwrap().metadata().ok()?.len())).sum()
}

/// Copies the files of an open store, which is what killing its process would leave.
pub fn copy_as_killed(dir: impl AsRef<Path>) -> TempDir {
    let copy = tempdir().unwrap();
    for file in fs::read_dir(dir).unwrap() {
        let file = file.unwrap();
        if file.file_name() != "LOCK" {
            fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
        }
    }
    copy
}

/// Gives up, after two minutes, only so that a hang is a failure.
#[track_caller]
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    for _ in 0..12_000 {
        if is_done() {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("it never happened");
}
