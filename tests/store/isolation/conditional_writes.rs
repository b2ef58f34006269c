//! A write that depends on a key with a time to live is judged when it takes effect.

use std::thread;
use std::time::Duration;

use skipstone::{Db, Error, Transaction};

use super::clock::{StoppedThread, TTL, TimedStore};
use crate::CountEntries;

/// Renews the key `lease` if it is still held, and says whether it did.
type Renewal = Box<dyn FnOnce() -> bool + Send>;

/// Each does its reading at once, and leaves its write for later.
const RENEWALS: [fn(&Db) -> Renewal; 5] =
    [by_swap, after_get, after_get_many, after_scan, after_many_scans];

fn by_swap(db: &Db) -> Renewal {
    let db = db.clone();
    Box::new(move || db.compare_and_swap("lease", Some(b"held"), Some(b"renewed")).unwrap())
}

fn after_get(db: &Db) -> Renewal {
    let txn = db.begin();
    assert!(txn.contains("lease").unwrap());
    assert!(txn.contains("longer").unwrap());
    by_commit(txn)
}

fn after_get_many(db: &Db) -> Renewal {
    let txn = db.begin();
    assert!(txn.get_many(&["longer", "lease"]).unwrap().iter().all(Option::is_some));
    by_commit(txn)
}

fn after_scan(db: &Db) -> Renewal {
    let txn = db.begin();
    assert_eq!(txn.iter().count_entries(), 2);
    by_commit(txn)
}

/// So many that the transaction sums up its reads in between.
fn after_many_scans(db: &Db) -> Renewal {
    let txn = db.begin();
    assert_eq!(txn.prefix("lease").rev().count_entries(), 1);
    for _ in 0..100 {
        assert_eq!(txn.prefix("longer").count_entries(), 1);
    }
    by_commit(txn)
}

fn by_commit(mut txn: Transaction) -> Renewal {
    // With a time to live, the commit reads the clock once more after its check.
    txn.put_with_ttl("lease", "renewed", 100 * TTL);
    Box::new(move || match txn.commit() {
        Ok(()) => true,
        Err(Error::Conflict) => false,
        Err(error) => panic!("{error}"),
    })
}

fn store_with_lease() -> TimedStore {
    let store = TimedStore::new();
    store.db.put_with_ttl("lease", "held", TTL).unwrap();
    store.db.put_with_ttl("longer", "", 10 * TTL).unwrap();
    store
}

#[test]
fn a_lease_can_be_renewed_until_the_moment_it_expires() {
    for prepare in RENEWALS {
        let store = store_with_lease();
        let renew = prepare(&store.db);
        store.advance(TTL - Duration::from_secs(1));
        assert!(renew());
        assert_eq!(store.db.get("lease").unwrap().unwrap(), "renewed");

        let store = store_with_lease();
        let renew = prepare(&store.db);
        store.advance(TTL);
        assert!(!renew());
        assert_eq!(store.db.get("lease").unwrap(), None);
    }
}

#[test]
fn a_lease_that_expires_during_the_wait_for_other_writers_is_not_renewed() {
    for prepare in RENEWALS {
        let store = store_with_lease();
        let renew = prepare(&store.db);

        // A put with a time to live reads the clock under the writers' lock.
        let db = store.db.clone();
        let put = move || db.put_with_ttl("other", "", TTL).unwrap();
        let lock_holder = StoppedThread::after_readings(0, put).unwrap();

        // The pause lets the renewal reach the lock. The outcome must be the same if it has not.
        let renewal = thread::spawn(renew);
        thread::sleep(Duration::from_millis(50));
        assert!(!renewal.is_finished());

        store.advance(TTL);
        assert_eq!(store.db.get("lease").unwrap(), None);
        lock_holder.finish();

        assert!(!renewal.join().unwrap());
        assert_eq!(store.db.get("lease").unwrap(), None);
    }
}

#[test]
fn no_reader_sees_a_lease_expire_that_is_then_renewed() {
    let mut renewals = 0;

    for prepare in RENEWALS {
        let mut stops = 0;

        // The lease's time runs out just after each of the renewal's readings of the clock in turn.
        for readings in 0.. {
            let store = store_with_lease();
            let Some(renewal) = StoppedThread::after_readings(readings, prepare(&store.db)) else {
                break;
            };

            store.advance(TTL);
            let is_found = store.db.contains("lease").unwrap();
            let is_scanned = store.db.prefix("lease").count_entries() == 1;
            let is_renewed = renewal.finish();

            assert_eq!(is_found, is_renewed, "after {readings} readings");
            assert_eq!(is_scanned, is_renewed, "after {readings} readings");
            assert_eq!(store.db.contains("lease").unwrap(), is_renewed);
            stops += 1;
            renewals += usize::from(is_renewed);

            // Time goes on afterwards.
            store.advance(10 * TTL);
            assert!(!store.db.contains("longer").unwrap());
        }
        assert!(stops > 0);
    }
    // Each but the swap, which reads the clock only before its check.
    assert!(renewals >= RENEWALS.len() - 1);
}
