//! What reading a backup in place costs, and what it gives.

use std::time::Duration;

use skipstone::remote::Retention;
use skipstone::{Bytes, Db, Error, FilterPolicy, Options};
use tempfile::tempdir;

use crate::support::bucket::Bucket;
use crate::support::service::Fate;
use crate::support::stores::*;

const KEYS: u64 = 20_000;

fn uncached() -> Options {
    Options::default().inherit_filter(true).cache_bytes(0)
}

/// Backs up a store with the keys, in two runs, and with 40 large values.
fn backed_up(bucket: &Bucket) -> Store {
    let dir = tempdir().unwrap();
    let db = Options::default().filter(FilterPolicy::ribbon(10.0)).open(&dir).unwrap();
    for number in 0..40 {
        db.put(format!("large{number:02}"), noise(number, 5000)).unwrap();
    }
    write(&db, 0..KEYS, 0);
    for number in (0..KEYS).step_by(50) {
        db.put(key(number), "newer").unwrap();
    }
    db.delete_range(key(1000)..key(1100)).unwrap();
    bucket.remote().backup(&db).unwrap();
    Store { db, dir }
}

/// How many requests `work` takes.
fn requests(db: &Db, work: impl FnOnce()) -> u64 {
    let before = db.stats().remote_requests;
    work();
    db.stats().remote_requests - before
}

fn backwards(db: &Db) -> Vec<(Bytes, Bytes)> {
    db.iter().rev().map(Result::unwrap).collect()
}

#[test]
fn lookups_and_scans_take_few_requests_and_all_are_counted() {
    let bucket = Bucket::default();
    let local = &backed_up(&bucket).db;
    let service = bucket.service(|_| Fate::Served);
    let db = service.remote().open(None, &uncached()).unwrap();
    let opened = db.stats();
    assert_eq!(opened.remote_requests, 5 + opened.tables);
    assert!(opened.remote_bytes < opened.table_bytes / 20);

    let look_up_absent_keys = || {
        for number in 0..10_000 {
            assert_eq!(db.get(key(number) + "x").unwrap(), None);
        }
    };
    assert!(requests(&db, look_up_absent_keys) <= 40);
    assert_eq!(requests(&db, || assert!(db.get(key(15_001)).unwrap().is_some())), 1);
    assert_eq!(requests(&db, || assert!(db.get("large20").unwrap().is_some())), 2);
    assert!(requests(&db, || assert!(contents(&db) == contents(local))) <= 15);
    assert!(requests(&db, || assert!(backwards(&db) == backwards(local))) <= 15);
    assert!(requests(&db, || assert!(db.verify().unwrap().damage.is_empty())) <= 50);
    assert_eq!(db.stats().remote_requests, service.requests() as u64);
    assert!(matches!(db.put("key", "value"), Err(Error::ReadOnly)));
}

#[test]
fn get_many_agrees_with_the_local_store() {
    let bucket = Bucket::default();
    let local = &backed_up(&bucket).db;
    let keys = (0..KEYS + 100).step_by(7).flat_map(|number| [key(number), key(number) + "x"]);
    let keys: Vec<_> = keys.chain(["large03", "large03", "large39"].map(String::from)).collect();
    for options in [uncached(), Options::default()] {
        let db = bucket.remote().open(None, &options).unwrap();
        // The second round finds the blocks in the cache, if there is one.
        for _ in 0..2 {
            assert!(db.get_many(&keys).unwrap() == local.get_many(&keys).unwrap());
        }
    }
}

#[test]
fn get_many_has_all_its_requests_under_way_at_once() {
    let bucket = Bucket::default();
    backed_up(&bucket);
    let opening = 5 + 2;
    // No read is answered before its time-out, so all that are sent are sent together.
    let service =
        bucket.service(
            move |request| if request.number < opening { Fate::Served } else { Fate::Unanswered },
        );
    let db = service.remote().timeout(Duration::from_secs(1)).open(None, &uncached()).unwrap();
    let keys: Vec<_> = (0..30).map(|n| key(2000 + n * 301 + 1)).chain([key(50)]).collect();
    assert!(matches!(db.get_many(&keys), Err(Error::Io { .. })));
    assert_eq!(service.requests() - opening, keys.len());
}

#[test]
fn a_follower_fetches_only_what_is_new_and_a_pruned_backup_is_stale() {
    let bucket = Bucket::default();
    let local = &backed_up(&bucket).db;
    let remote = bucket.remote();
    let mut follower = remote.follow(&uncached()).unwrap();
    let old = follower.db().clone();
    let opened_bytes = old.stats().remote_bytes;
    assert!(!follower.advance().unwrap());

    local.put("new", "value").unwrap();
    remote.backup(local).unwrap();
    assert!(follower.advance().unwrap());
    assert_eq!(follower.backup().id, 2);
    assert!(follower.db().stats().remote_bytes - opened_bytes < opened_bytes / 5);
    assert!(follower.db().contains("new").unwrap());
    assert!(!old.contains("new").unwrap());

    local.compact().unwrap();
    remote.backup(local).unwrap();
    remote.prune(Retention::default()).unwrap();
    assert!(matches!(old.get(key(5)), Err(Error::Stale { .. })));
    assert!(matches!(old.get_many(&[key(5)]), Err(Error::Stale { .. })));
    assert!(matches!(try_contents(&old), Err(Error::Stale { .. })));
    assert!(follower.advance().unwrap());
    assert_eq!(contents(follower.db()), contents(local));
}

#[test]
fn a_backup_in_place_can_be_copied_like_any_store() {
    let local = &small_store().db;
    let first = Bucket::default().remote();
    let second = Bucket::default().remote();
    let dir = tempdir().unwrap();
    first.backup(local).unwrap();
    let db = first.open(None, &Options::default()).unwrap();
    second.backup(&db).unwrap();
    db.checkpoint(&dir).unwrap();
    assert_eq!(published(&second, None), contents(local));
    assert_eq!(contents(&Db::open(&dir).unwrap()), contents(local));
}
