//! Which of the store's files a backup reads, and which it knows by their ids.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use skipstone::remote::{Remote, Retention};
use skipstone::{Db, Options};
use tempfile::tempdir;

use crate::support::bucket::{Bucket, Harm};
use crate::support::scene::{Scene, Series, assert_all_sound};
use crate::support::service::Fate;
use crate::support::stores::*;

/// Backs up `db`, and returns how many bytes of its tables and value files that has read.
fn read_by_backup(remote: &Remote, db: &Db) -> u64 {
    db.wait_idle().unwrap();
    let before = db.stats().upkeep_read_bytes;
    remote.backup(db).unwrap();
    db.stats().upkeep_read_bytes - before
}

fn table_sizes(dir: impl AsRef<Path>) -> BTreeMap<OsString, u64> {
    let mut sizes = BTreeMap::new();
    for entry in dir.as_ref().read_dir().unwrap() {
        let entry = entry.unwrap();
        if entry.path().extension().is_some_and(|extension| extension == "sst") {
            sizes.insert(entry.file_name(), entry.metadata().unwrap().len());
        }
    }
    sizes
}

#[test]
fn a_second_backup_of_an_unchanged_store_reads_under_a_hundredth_of_it() {
    let Store { db, dir } = &small_store();
    write_small_entries(db);
    let remote = Bucket::default().remote();
    let first_read = read_by_backup(&remote, db);
    let store_bytes = remote.backups().unwrap()[0].bytes;
    assert!(first_read > store_bytes / 100 * 99);
    assert_eq!(read_by_backup(&remote, db), 0);

    // A new handle also reads each table's index.
    let reader = Options::default().read_only(true).open(dir).unwrap();
    assert_eq!(remote.backup(&reader).unwrap().bytes, 0);
    assert!(reader.stats().upkeep_read_bytes < store_bytes / 100);
    assert!(published(&remote, None) == contents(db));
}

#[test]
fn only_a_new_table_is_read_even_after_a_prune() {
    let Series { bucket, store, .. } = &Series::new(2);
    let remote = bucket.remote();
    remote.prune(Retention::default().last(1)).unwrap();

    let before: u64 = table_sizes(&store.dir).values().sum();
    write(&store.db, 100..110, 1);
    let after: u64 = table_sizes(&store.dir).values().sum();
    assert_eq!(read_by_backup(&remote, &store.db), after - before);
    assert_all_sound(&remote);
}

#[test]
fn a_new_table_is_not_looked_for_in_every_backup() {
    let requests_after = |backups| {
        let Series { bucket, store, .. } = Series::new(1);
        for _ in 1..backups {
            bucket.remote().backup(&store.db).unwrap();
        }
        write(&store.db, 100..110, 1);
        let service = bucket.service(|_| Fate::Served);
        service.remote().backup(&store.db).unwrap();
        service.requests()
    };
    assert_eq!(requests_after(3), requests_after(9));
}

#[test]
fn a_restored_store_is_known_from_the_older_backup() {
    let remote = Scene::new().bucket.remote();
    let store = restored(&remote, Some(1));

    // What was not flushed at the first backup has no id.
    let bytes: Vec<_> = table_sizes(&store.dir).into_values().collect();
    let without_id: u64 = bytes[1..].iter().sum();
    let before = store.db.stats().upkeep_read_bytes;
    remote.backup(&store.db).unwrap();
    assert_eq!(store.db.stats().upkeep_read_bytes - before, without_id);
    assert_eq!(published(&remote, None), contents(&store.db));
}

#[test]
fn of_a_known_file_only_a_lost_piece_is_read_and_sent_again() {
    let db = &small_store().db;
    db.put("huge", noise(1, 9 << 20)).unwrap();
    db.flush().unwrap();
    let bucket = Bucket::default();
    read_by_backup(&bucket.remote(), db);
    let largest = bucket.objects("pieces").into_iter().max_by_key(|piece| piece.size).unwrap();

    for harm in [Harm::Deleted, Harm::CutShort] {
        bucket.harm(&largest.location, harm);
        assert_eq!(read_by_backup(&bucket.remote(), db), largest.size);
        assert_all_sound(&bucket.remote());
    }
}

#[test]
fn a_store_and_its_checkpoint_do_not_mix_up_tables_of_one_name_and_size() {
    let Series { bucket, store, .. } = &Series::new(1);
    let remote = bucket.remote();
    let copy_dir = tempdir().unwrap();
    store.db.checkpoint(&copy_dir).unwrap();
    let copy = Db::open(&copy_dir).unwrap();

    write(&store.db, 100..110, 1);
    write(&copy, 100..110, 2);
    assert_eq!(table_sizes(&store.dir).len(), 2);
    assert_eq!(table_sizes(&store.dir), table_sizes(&copy_dir));
    assert!(contents(&store.db) != contents(&copy));

    let new_table_bytes = table_sizes(&copy_dir).into_values().next_back().unwrap();
    for expected_bytes in [new_table_bytes, 0] {
        for db in [&store.db, &copy] {
            assert_eq!(read_by_backup(&remote, db), expected_bytes);
            assert_eq!(published(&remote, None), contents(db));
        }
    }
}

#[test]
fn tables_without_ids_are_hashed_each_time() {
    let remote = Bucket::released().remote();
    let dir = tempdir().unwrap();
    remote.restore(None, &dir).unwrap();
    let table_bytes: u64 = table_sizes(&dir).values().sum();
    assert!(table_bytes > 0);

    let reader = Options::default().read_only(true).open(&dir).unwrap();
    for _ in 0..2 {
        let before = reader.stats().upkeep_read_bytes;
        remote.backup(&reader).unwrap();
        assert_eq!(reader.stats().upkeep_read_bytes - before, table_bytes);
    }
}
