//! A reader keeps the keys that were live at its own time, whatever later scans learn.

use skipstone::{Bytes, Iter, Result};

use super::clock::{TTL, TimedStore};
use crate::CountEntries;

type Entry = (Bytes, Bytes);

/// Flushes 5,000 keys that will expire, and deletes a dozen on either side. Returns the live ones.
fn put_sessions_between_tombstones(store: &TimedStore) -> Vec<Entry> {
    let mut sessions = Vec::new();
    for number in 0..5000 {
        let key = format!("session/{number:04}");
        store.db.put_with_ttl(&key, number.to_string(), TTL).unwrap();
        sessions.push((key.into(), number.to_string().into()));
    }
    store.db.flush().unwrap();

    for number in 0..12 {
        store.db.delete(format!("a/{number}")).unwrap();
        store.db.delete(format!("z/{number}")).unwrap();
    }
    sessions
}

#[derive(Clone, Copy)]
enum Expired {
    StayInTheirTable,
    AreCompactedAway,
}

/// Lets the sessions expire, and has scans of the store learn that nothing is live.
fn expire_and_scan(store: &TimedStore, expired: Expired) {
    store.advance(TTL);
    if let Expired::AreCompactedAway = expired {
        store.db.wait_idle().unwrap();
        assert!(store.db.tables().is_empty());
    }

    assert_eq!(store.db.iter().count_entries(), 0);
    assert_eq!(store.db.iter().rev().count_entries(), 0);
}

#[track_caller]
fn assert_yields(forward: Iter, backward: Iter, expected: &[Entry]) {
    let found: Vec<_> = forward.map(Result::unwrap).collect();
    assert!(found == expected, "forward: {} entries for {}", found.len(), expected.len());

    let mut found: Vec<_> = backward.rev().map(Result::unwrap).collect();
    found.reverse();
    assert!(found == expected, "backward: {} entries for {}", found.len(), expected.len());
}

#[track_caller]
fn assert_gets(get: impl Fn(&Bytes) -> Result<Option<Bytes>>, expected: &[Entry]) {
    for (key, value) in expected {
        assert_eq!(get(key).unwrap().as_ref(), Some(value));
    }
}

#[test]
fn a_snapshot_keeps_keys_that_expire_after_it() {
    for expired in [Expired::StayInTheirTable, Expired::AreCompactedAway] {
        let store = TimedStore::new();
        let sessions = put_sessions_between_tombstones(&store);
        let snapshot = store.db.snapshot();

        expire_and_scan(&store, expired);
        assert_yields(snapshot.iter(), snapshot.iter(), &sessions);
        assert_gets(|key| snapshot.get(key), &sessions);

        // Nor does the snapshot's scan bring them back for the store.
        assert_yields(store.db.iter(), store.db.iter(), &[]);
    }
}

#[test]
fn a_transaction_keeps_keys_that_expire_after_it_began() {
    for expired in [Expired::StayInTheirTable, Expired::AreCompactedAway] {
        let store = TimedStore::new();
        let mut sessions = put_sessions_between_tombstones(&store);
        let reader = store.db.begin();
        let mut writer = store.db.begin();
        writer.put("total", "5000");

        expire_and_scan(&store, expired);
        assert_yields(reader.iter(), reader.iter(), &sessions);
        assert_gets(|key| reader.get(key), &sessions);

        sessions.push(("total".into(), "5000".into()));
        assert_yields(writer.iter(), writer.iter(), &sessions);
        assert_gets(|key| writer.get(key), &sessions);
    }
}

#[test]
fn an_iterator_keeps_keys_that_expire_after_it_was_made() {
    for expired in [Expired::StayInTheirTable, Expired::AreCompactedAway] {
        let store = TimedStore::new();
        let sessions = put_sessions_between_tombstones(&store);
        let forward = store.db.iter();
        let backward = store.db.iter();

        expire_and_scan(&store, expired);
        assert_yields(forward, backward, &sessions);
    }
}

#[test]
fn an_old_snapshots_scan_hides_no_key_that_was_put_since() {
    let store = TimedStore::new();
    put_sessions_between_tombstones(&store);
    store.advance(TTL);
    let snapshot = store.db.snapshot();
    store.db.put("session/2500", "renewed").unwrap();

    assert_yields(snapshot.iter(), snapshot.iter(), &[]);
    let renewed = [("session/2500".into(), "renewed".into())];
    assert_yields(store.db.iter(), store.db.iter(), &renewed);
    assert_yields(snapshot.iter(), snapshot.iter(), &[]);
}
