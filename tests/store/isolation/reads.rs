//! What a transaction's reads give, and what they cost it at its commit.

use skipstone::{Error, MAX_HISTORY_BYTES, MAX_KEY_BYTES, Result, Transaction};

use super::clock::{TTL, TimedStore};
use crate::CountEntries;
use crate::child::{alone, assert_peak_growth_below};

/// The errors of every way to read. Each must fail.
#[track_caller]
fn errors_of_reads(txn: &Transaction) -> Vec<Error> {
    vec![
        txn.get("own").unwrap_err(),
        txn.get("unwritten").unwrap_err(),
        txn.contains("own").unwrap_err(),
        txn.get_many(&["own", "unwritten"]).unwrap_err(),
        txn.iter().next().unwrap().unwrap_err(),
        txn.range("a".."z").next_back().unwrap().unwrap_err(),
        txn.prefix("own").keys().next().unwrap().unwrap_err(),
    ]
}

#[test]
fn after_an_oversized_write_every_read_fails_as_the_commit_does() {
    let oversized_writes: [fn(&mut Transaction, &[u8]); 3] = [
        |txn, key| txn.put(key, ""),
        |txn, key| txn.put_with_ttl(key, "", TTL),
        |txn, key| txn.delete(key),
    ];
    let store = TimedStore::new();
    let other = store.db.keyspace("other").unwrap();

    for write in oversized_writes {
        let mut txn = store.db.begin();
        txn.put("earlier", "");
        assert!(txn.contains("earlier").unwrap());
        write(&mut txn, &vec![b'k'; MAX_KEY_BYTES + 1]);
        txn.put("own", "");

        let mut errors = errors_of_reads(&txn);
        errors.push(txn.keyspace(&other).get("own").unwrap_err());
        errors.push(txn.commit().unwrap_err());
        for error in errors {
            assert!(matches!(error, Error::TooLarge { what: "key", .. }), "{error:?}");
        }
        assert_eq!(store.db.iter().count_entries(), 0);
    }
}

#[test]
fn after_a_write_to_another_stores_keyspace_every_read_fails_as_the_commit_does() {
    let store = TimedStore::new();
    let other_store = TimedStore::new();
    let foreign = other_store.db.keyspace("foreign").unwrap();

    let mut txn = store.db.begin();
    txn.put("own", "");
    assert!(txn.contains("own").unwrap());
    txn.keyspace(&foreign).put("key", "");

    let errors = errors_of_reads(&txn);
    let at_commit = txn.commit().unwrap_err();
    for error in errors {
        assert_eq!(error.to_string(), at_commit.to_string());
    }
    assert_eq!(store.db.iter().count_entries(), 0);
    assert_eq!(foreign.iter().count_entries(), 0);
}

/// Checks that `read`, which covers `key` alone, conflicts with a put of `key` and with no other.
fn assert_conflicts_only_on(key: &str, read: impl Fn(&Transaction)) {
    let store = TimedStore::new();
    let other = store.db.keyspace("other").unwrap();
    let commit_beside = |write: &dyn Fn()| -> Result<()> {
        let mut txn = store.db.begin();
        read(&txn);
        txn.put("result", "");
        write();
        txn.commit()
    };

    let unrelated_puts = || {
        other.put(key, "").unwrap();
        store.db.put("unread", "").unwrap();
    };
    commit_beside(&unrelated_puts).unwrap();

    let outcome = commit_beside(&|| store.db.put(key, "").unwrap());
    assert!(matches!(outcome, Err(Error::Conflict)), "{outcome:?}");
}

#[test]
fn a_key_that_is_read_again_counts_once() {
    // With its repeats, this would be twice what a transaction remembers of its reads.
    let key = "k".repeat(1 << 10);
    assert_conflicts_only_on(&key, |txn| {
        for _ in 0..64 << 10 {
            assert!(!txn.contains(&key).unwrap());
        }
    });
}

#[test]
fn a_prefix_that_is_scanned_again_counts_once() {
    let prefix = "p".repeat(200);
    assert_conflicts_only_on(&format!("{prefix}/key"), |txn| {
        for _ in 0..150_000 {
            assert_eq!(txn.prefix(&prefix).count_entries(), 0);
        }
    });
}

#[test]
fn one_that_has_read_nothing_of_the_store_is_never_too_old() {
    let store = TimedStore::new();
    let mut blind = store.db.begin();
    blind.put("blind", "");
    let mut reads_its_own = store.db.begin();
    reads_its_own.put("own", "");
    assert!(reads_its_own.contains("own").unwrap());
    let mut reads_the_store = store.db.begin();
    assert!(!reads_the_store.contains("lost").unwrap());
    reads_the_store.put("lost", "");

    let long_key = [7; 60_000];
    for _ in 0..=MAX_HISTORY_BYTES / long_key.len() {
        store.db.delete(long_key).unwrap();
    }

    assert!(matches!(reads_the_store.commit(), Err(Error::TransactionTooOld)));
    blind.commit().unwrap();
    reads_its_own.commit().unwrap();
    let keys: Vec<_> = store.db.iter().keys().map(Result::unwrap).collect();
    assert_eq!(keys, ["blind", "own"]);
}

#[test]
fn reading_its_own_large_value_makes_no_copy() {
    const VALUE_KIB: u64 = 16 << 10;
    alone(|| {
        let store = TimedStore::new();
        let value = vec![7; VALUE_KIB as usize * 1024];
        let mut txn = store.db.begin();
        txn.put("lasting", &value);
        txn.put_with_ttl("expiring", &value, TTL);

        assert_peak_growth_below(VALUE_KIB / 2, || {
            for key in ["lasting", "expiring"] {
                let first = txn.get(key).unwrap().unwrap();
                assert!(first == value);

                let (_, scanned) = txn.prefix(key).next().unwrap().unwrap();
                let among_many = txn.get_many(&[key]).unwrap().remove(0).unwrap();
                assert_eq!(scanned.as_ptr(), first.as_ptr());
                assert_eq!(among_many.as_ptr(), first.as_ptr());
            }
        });
    });
}
