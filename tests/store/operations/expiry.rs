//! What must hold at the moment when a key expires.

use std::sync::mpsc;

use super::timed_store::{TimedStore, seconds};
use crate::{fill, key, settle};

#[test]
fn a_snapshot_that_is_taken_during_a_renewal_has_the_key() {
    let store = TimedStore::new();
    store.db.put_with_ttl("lease", "first", seconds(10)).unwrap();

    store.interrupt_after(0, |store| {
        store.db.put_with_ttl("lease", "renewed", seconds(100)).unwrap();
        store.set_time(10);
    });
    assert_eq!(store.db.snapshot().get("lease").unwrap().unwrap(), "renewed");
}

#[test]
fn merging_only_the_newer_runs_uncovers_no_value_under_an_expired_one() {
    let store = TimedStore::new();
    fill(&store.db, 0..10_000);
    store.db.compact().unwrap();

    // Among other keys, so that the table is not merged down at once for being all garbage.
    let write_other_keys = || {
        for number in (0..20).filter(|&number| number != 7) {
            store.db.put(key(number), key(number)).unwrap();
        }
        settle(&store.db);
    };
    store.db.put_with_ttl(key(7), "", seconds(10)).unwrap();
    write_other_keys();

    store.set_time(10);
    for _ in 0..8 {
        write_other_keys();
        assert_eq!(store.db.get(key(7)).unwrap(), None);
    }
}

#[test]
fn no_reader_sees_a_value_expire_under_a_transaction_that_then_commits() {
    let mut commits = 0;

    for readings in 0.. {
        let store = TimedStore::new();
        store.db.put_with_ttl("lease", "first", seconds(10)).unwrap();
        let mut transaction = store.db.begin();
        assert!(transaction.contains("lease").unwrap());
        transaction.put_with_ttl("lease", "renewed", seconds(100));

        let (sender, findings) = mpsc::channel();
        store.interrupt_after(readings, move |store| {
            store.set_time(10);
            sender.send(store.db.contains("lease").unwrap()).unwrap();
        });
        let is_committed = transaction.commit().is_ok();
        store.cancel_interruption();

        let Ok(is_found) = findings.try_recv() else { break };
        assert_eq!(is_found, is_committed, "after {readings} readings");
        commits += usize::from(is_committed);
    }
    assert!(commits > 0);
}
