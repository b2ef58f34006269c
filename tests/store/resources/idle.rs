//! What a store does by itself when it is left alone, and what it does not.

use std::time::Duration;

use skipstone::{Db, Options};
use tempfile::{TempDir, tempdir};

use crate::child::{alone, can_inspect_process, status};
use crate::{CountEntries, bare, disk_bytes, fill, growth, key, noise, wait_until};

/// A store whose keyspace "k" has 2,000 flushed keys, some with large values.
fn store_with_ttl(ttl: Duration) -> (Db, TempDir) {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let keyspace = db.keyspace("k").unwrap();
    for number in 0..2000 {
        let value_bytes = if number % 10 == 0 { 9000 } else { 500 };
        keyspace.put_with_ttl(key(number), noise(number, value_bytes), ttl).unwrap();
    }
    db.flush().unwrap();
    (db, dir)
}

fn delete_each_key(db: &Db) {
    let keyspace = db.keyspace("k").unwrap();
    for number in 0..2000 {
        keyspace.delete(key(number)).unwrap();
    }
}

#[test]
fn space_comes_back_with_no_call_after_deletion_expiry_and_a_dropped_keyspace() {
    let ways_to_empty: [fn(&Db); 3] = [
        delete_each_key,
        |db| db.keyspace("k").unwrap().delete_range::<&str, _>(..).unwrap(),
        |db| assert!(db.drop_keyspace("k").unwrap()),
    ];
    let mut stores = Vec::new();
    for empty in ways_to_empty {
        let (db, dir) = store_with_ttl(Duration::from_secs(9999));
        assert!(disk_bytes(&dir) > 2 << 20);
        empty(&db);
        stores.push((db, dir));
    }
    stores.push(store_with_ttl(Duration::from_secs(2)));

    for (_db, dir) in &stores {
        wait_until(|| disk_bytes(dir) < 100_000);
    }
}

#[test]
fn an_idle_store_has_no_thread() {
    if !can_inspect_process("the threads") {
        return;
    }
    alone(|| {
        let root = tempdir().unwrap();
        let before = status("Threads");
        let stores: Vec<_> =
            (0..20).map(|number| Db::open(root.path().join(number.to_string())).unwrap()).collect();
        assert_eq!(status("Threads"), before);

        for db in &stores {
            db.put("key", "").unwrap();
            db.flush().unwrap();
        }
        wait_until(|| status("Threads") == before);
    });
}

#[test]
fn a_close_leaves_little_to_replay_and_no_tiny_table() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    for number in 0..3000 {
        db.put(key(number), noise(number, 1000)).unwrap();
    }
    drop(db);

    for number in 0..20 {
        let db = Db::open(&dir).unwrap();
        assert!(db.stats().memtable_bytes < 2 << 20 && db.stats().tables == 1, "{:?}", db.stats());
        db.put(key(number), "").unwrap();
    }
    assert_eq!(Options::default().read_only(true).open(&dir).unwrap().iter().count_entries(), 3000);
}

#[test]
fn a_load_that_overlaps_nothing_flushes_nothing_and_is_written_once() {
    let dir = tempdir().unwrap();
    let db = bare(64 << 10).open(&dir).unwrap();
    // On both sides of it, so that their table's range spans the load's.
    db.put("", "").unwrap();
    db.put("z", "").unwrap();
    let mut load = db.bulk_load().unwrap();
    for number in 1..10_000u32 {
        load.put(number.to_be_bytes(), [0; 100]).unwrap();
    }
    db.put("zz", "meanwhile").unwrap();
    load.commit().unwrap();
    db.wait_idle().unwrap();

    let stats = db.stats();
    assert!(
        stats.flushes == 1 && stats.table_bytes_written < stats.table_bytes * 11 / 10,
        "{stats:?}"
    );
    assert_eq!(db.iter().count_entries(), 10_002);
}

#[test]
fn a_seek_passes_the_same_dead_entries_only_once() {
    let dir = tempdir().unwrap();
    let db = bare(64 << 20).open(&dir).unwrap();
    fill(&db, 0..5000);
    let mut keys: Vec<_> = (0..5000).map(key).collect();
    keys.sort();
    for key in &keys[1..4999] {
        db.delete(key).unwrap();
    }

    // The snapshot keeps the dead entries in its view, whatever compaction does meanwhile.
    let snapshot = db.snapshot();
    let seek_from_both_ends = || {
        for _ in 0..200 {
            let (first, _) = snapshot.range(keys[1].as_str()..).next().unwrap().unwrap();
            assert_eq!(first, keys[4999]);
            let (last, _) = snapshot.range(..keys[4999].as_str()).last().unwrap().unwrap();
            assert_eq!(last, keys[0]);
        }
    };
    let passed = growth(&db, |stats| stats.dead_entries_passed, seek_from_both_ends);
    assert!((1..15_000).contains(&passed), "{passed}");

    // What arrives among the dead entries is found all the same.
    db.put(&keys[2500], "").unwrap();
    assert_eq!(db.iter().count_entries(), 3);
    assert_eq!(db.iter().rev().count_entries(), 3);
    assert_eq!(snapshot.iter().count_entries(), 2);

    let mut load = db.bulk_load().unwrap();
    load.put(&keys[100], "").unwrap();
    load.commit().unwrap();
    assert_eq!(db.iter().count_entries(), 4);
    assert_eq!(db.iter().rev().count_entries(), 4);
}
