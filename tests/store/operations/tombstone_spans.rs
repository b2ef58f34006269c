//! Scans remember stretches of dead keys and jump them. No live key may be jumped with them.

use std::ops::Range;

use skipstone::{Db, Iter};

use super::timed_store::{TimedStore, seconds};

fn key(number: u8) -> [u8; 1] {
    [number]
}

fn delete_each(db: &Db, numbers: Range<u8>) {
    for number in numbers {
        db.delete(key(number)).unwrap();
    }
}

/// Checks the keys that the iterators of `iter` yield, in both directions.
#[track_caller]
fn assert_keys(iter: impl Fn() -> Iter, expected: impl IntoIterator<Item = u8>) {
    let mut expected: Vec<_> = expected.into_iter().collect();
    let forward: Vec<_> = iter().map(|entry| entry.unwrap().0[0]).collect();
    assert_eq!(forward, expected);

    expected.reverse();
    let backward: Vec<_> = iter().rev().map(|entry| entry.unwrap().0[0]).collect();
    assert_eq!(backward, expected);
}

#[test]
fn a_span_lasts_only_from_the_latest_expiry_within_it() {
    let store = TimedStore::new();
    for number in 0..30 {
        let ttl = if number == 15 { 20 } else { 10 };
        store.db.put_with_ttl(key(number), "", seconds(ttl)).unwrap();
    }
    store.set_time(10);
    let snapshot = store.db.snapshot();

    store.set_time(20);
    assert_keys(|| store.db.iter(), []);
    assert_keys(|| snapshot.iter(), [15]);
}

#[test]
fn a_span_keeps_the_expiry_of_keys_that_its_scan_has_jumped() {
    let store = TimedStore::new();
    delete_each(&store.db, 0..60);
    store.db.put_with_ttl(key(30), "", seconds(10)).unwrap();
    let snapshot = store.db.snapshot();

    store.set_time(10);
    assert_keys(|| store.db.range(key(20)..key(40)), []);
    let mut scan = store.db.range(..key(70));

    // So many spans make the store forget them all. The scan has kept the first, and jumps it.
    for round in 0..200u8 {
        for number in 0..12 {
            store.db.delete([100, round, number]).unwrap();
        }
        store.db.delete_range([100, round, 0]..[100, round, 12]).unwrap();
    }
    assert!(scan.next().is_none());
    assert_keys(|| snapshot.iter(), [30]);
}

#[test]
fn a_span_stops_short_of_the_live_key_that_ended_a_backward_scan() {
    let store = TimedStore::new();
    delete_each(&store.db, 0..40);
    store.db.put(key(20), "").unwrap();

    assert_eq!(store.db.iter().rev().count(), 1);
    assert_keys(|| store.db.iter(), [20]);
}

#[test]
fn a_span_ends_with_the_range_of_the_scan_that_found_it() {
    let store = TimedStore::new();
    store.db.put(key(0), "").unwrap();
    delete_each(&store.db, 1..60);
    store.db.put(key(60), "").unwrap();

    assert_keys(|| store.db.range(key(20)..key(40)), []);
    assert_keys(|| store.db.iter(), [0, 60]);
}

/// A store whose tables hold 40 tombstones, and the values that those hide.
fn store_with_flushed_tombstones() -> TimedStore {
    let store = TimedStore::new();
    for number in 0..40 {
        store.db.put(key(number), "").unwrap();
    }
    store.db.flush().unwrap();
    delete_each(&store.db, 0..40);
    store.db.flush().unwrap();
    store
}

fn load_one(db: &Db, number: u8) {
    let mut load = db.bulk_load().unwrap();
    load.put(key(number), "").unwrap();
    load.commit().unwrap();
}

#[test]
fn a_bulk_load_shows_within_a_span() {
    let store = store_with_flushed_tombstones();
    assert_keys(|| store.db.iter(), []);

    load_one(&store.db, 20);
    assert_keys(|| store.db.iter(), [20]);
}

#[test]
fn a_scan_from_before_a_bulk_load_does_not_hide_it_from_others() {
    let store = store_with_flushed_tombstones();
    let mut old_scan = store.db.iter();

    load_one(&store.db, 20);
    assert!(old_scan.next().is_none());
    assert_keys(|| store.db.iter(), [20]);
}

#[test]
fn an_old_scan_hides_none_of_the_keys_that_were_put_since_however_many() {
    for count in [1, 63, 64, 65, 100] {
        let store = TimedStore::new();
        delete_each(&store.db, 0..250);
        let mut old_scan = store.db.iter();

        let live_keys = (1..=count).map(|number| 2 * number + 10);
        for number in live_keys.clone() {
            store.db.put(key(number), "").unwrap();
        }
        store.db.put(key(240), "").unwrap();

        assert!(old_scan.next().is_none());
        assert_keys(|| store.db.iter(), live_keys.chain([240]));
    }
}

#[test]
fn a_range_deletion_hides_nothing_from_the_snapshot_just_before_it() {
    let store = TimedStore::new();
    delete_each(&store.db, 0..30);
    store.db.put(key(20), "").unwrap();
    let snapshot = store.db.snapshot();

    store.db.delete_range(key(0)..key(30)).unwrap();
    assert_keys(|| snapshot.iter(), [20]);
}

#[test]
fn what_a_transaction_has_deleted_stays_live_for_others() {
    let store = TimedStore::new();
    delete_each(&store.db, 0..30);
    store.db.put(key(20), "").unwrap();

    let mut transaction = store.db.begin();
    transaction.delete(key(20));
    assert_keys(|| transaction.iter(), []);
    assert_keys(|| store.db.iter(), [20]);
}
