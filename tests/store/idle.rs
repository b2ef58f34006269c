//! What a store does by itself when it is left alone, and what it does not.

use std::time::Duration;

use skipstone::{Db, Options};
use tempfile::tempdir;

use crate::child::{alone, status};
use crate::{CountEntries, bare, disk_bytes, fill, growth, key, noise, wait_until};

#[test]
fn space_comes_back_with_no_call_after_deletion_expiry_and_a_dropped_keyspace() {
    let emptyings: [fn(&Db); 4] = [
        |db| (0..2000).for_each(|number| db.keyspace("k").unwrap().delete(key(number)).unwrap()),
        |db| db.keyspace("k").unwrap().delete_range::<&str, _>(..).unwrap(),
        |db| assert!(db.drop_keyspace("k").unwrap()),
        |_| {},
    ];
    let stores = emptyings.iter().enumerate().map(|(at, empty)| {
        let dir = tempdir().unwrap();
        let (db, ttl) =
            (Db::open(&dir).unwrap(), Duration::from_secs(if at == 3 { 2 } else { 9999 }));
        let keyspace = db.keyspace("k").unwrap();
        for number in 0..2000 {
            keyspace
                .put_with_ttl(
                    key(number),
                    noise(number, if number % 10 == 0 { 9000 } else { 500 }),
                    ttl,
                )
                .unwrap();
        }
        db.flush().unwrap();
        assert!(at == 3 || disk_bytes(&dir) > 2 << 20);
        empty(&db);
        (db, dir)
    });
    stores.collect::<Vec<_>>().iter().for_each(|(_, dir)| wait_until(|| disk_bytes(dir) < 100_000));
}

#[test]
fn an_idle_store_has_no_thread() {
    alone(|| {
        let (root, before) = (tempdir().unwrap(), status("Threads"));
        let stores: Vec<_> =
            (0..20).map(|number| Db::open(root.path().join(number.to_string())).unwrap()).collect();
        assert_eq!(status("Threads"), before);
        stores.iter().for_each(|db| db.put("key", "").and_then(|()| db.flush()).unwrap());
        wait_until(|| status("Threads") == before);
    });
}

#[test]
fn a_close_leaves_little_to_replay_and_no_tiny_table() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    (0..3000).for_each(|number| db.put(key(number), noise(number, 1000)).unwrap());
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
    db.put("", "").and_then(|()| db.put("z", "")).unwrap();
    let mut load = db.bulk_load().unwrap();
    (1..10_000u32).for_each(|number| load.put(number.to_be_bytes(), [0; 100]).unwrap());
    db.put("zz", "meanwhile").unwrap();
    load.commit().and_then(|()| db.wait_idle()).unwrap();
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
    // The snapshot keeps them in its view, whatever upkeep does meanwhile.
    keys[1..4999].iter().for_each(|key| db.delete(key).unwrap());
    let snapshot = db.snapshot();
    let seek = || {
        for (iter, is_backward) in [
            (snapshot.range(keys[1].as_str()..), false),
            (snapshot.range(..keys[4999].as_str()), true),
        ] {
            let found = if is_backward { iter.last() } else { iter.into_iter().next() };
            assert_eq!(found.unwrap().unwrap().0, keys[if is_backward { 0 } else { 4999 }]);
        }
    };
    assert!(
        growth(&db, |stats| stats.dead_entries_passed, || (0..200).for_each(|_| seek())) < 15_000
    );
    db.put(&keys[2500], "").unwrap();
    assert_eq!(
        (
            db.iter().count_entries(),
            db.iter().rev().count_entries(),
            snapshot.iter().count_entries()
        ),
        (3, 3, 2)
    );
    let mut load = db.bulk_load().unwrap();
    load.put(&keys[100], "").and_then(|()| load.commit()).unwrap();
    assert_eq!((db.iter().count_entries(), db.iter().rev().count_entries()), (4, 4));
}
