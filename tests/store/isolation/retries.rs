//! `transact` always ends: neither expiry nor other writers starve it, and it cannot starve itself.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, UNIX_EPOCH};

use skipstone::{Db, Error, Options};
use tempfile::tempdir;

use super::clock::TimedStore;
use crate::{CountEntries, wait_until};

/// So many attempts hold nobody up.
const OPTIMISTIC_ATTEMPTS: usize = 4;
const MAX_ATTEMPTS: usize = 16;

#[test]
fn keys_that_keep_expiring_do_not_starve_it() {
    const SESSIONS: u64 = 2000;

    // Each reading takes a second, and each second a session expires.
    let seconds = AtomicU64::new(0);
    let clock = move || UNIX_EPOCH + Duration::from_secs(seconds.fetch_add(1, SeqCst));
    let dir = tempdir().unwrap();
    let db = Options::default().background_threads(0).clock(clock).open(&dir).unwrap();
    let mut sessions = skipstone::WriteBatch::new();
    for number in 1..=SESSIONS {
        sessions.put_with_ttl(format!("session/{number}"), "", Duration::from_secs(number));
    }
    db.write(sessions).unwrap();

    let mut attempts = 0;
    let outcome = db.transact(|txn| {
        attempts += 1;
        assert!(attempts <= MAX_ATTEMPTS);
        let count = txn.prefix("session/").count_entries();
        txn.put("count", count.to_string());
        Ok::<_, Error>(count)
    });

    let count = outcome.unwrap();
    assert!(attempts > OPTIMISTIC_ATTEMPTS, "{attempts}");
    assert!(count > 1800, "{count}");
    assert_eq!(db.get("count").unwrap().unwrap(), count.to_string());
    assert!(db.prefix("session/").count_entries() < count, "expiry goes on afterwards");
}

#[test]
fn a_writer_that_beats_every_optimistic_attempt_does_not_starve_it() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    db.put("contended", "").unwrap();
    let is_done = AtomicBool::new(false);
    let puts = AtomicU64::new(0);
    let mut attempts = 0;

    let outcome = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                db.put("contended", puts.load(SeqCst).to_string()).unwrap();
                puts.fetch_add(1, SeqCst);
            }
        });

        let outcome = db.transact(|txn| {
            attempts += 1;
            let value = txn.get("contended")?.unwrap();
            txn.put("copy", &value);

            // The second put from now surely began after the read.
            let puts_at_read = puts.load(SeqCst);
            thread::sleep(Duration::from_millis(10));
            if attempts <= OPTIMISTIC_ATTEMPTS {
                wait_until(|| puts.load(SeqCst) >= puts_at_read + 2);
            }
            Ok::<_, Error>(value)
        });
        is_done.store(true, SeqCst);
        outcome
    });

    assert_eq!(db.get("copy").unwrap().unwrap(), outcome.unwrap());
    assert!((OPTIMISTIC_ATTEMPTS + 1..=MAX_ATTEMPTS).contains(&attempts), "{attempts}");
    assert_eq!(db.stats().conflicts, attempts as u64 - 1);
}

#[test]
fn work_that_writes_around_its_transaction_is_told_so() {
    let store = TimedStore::new();
    let db = &store.db;

    let mut attempts = 0;
    let outcome = db.transact(|txn| {
        attempts += 1;
        assert!(attempts <= MAX_ATTEMPTS);
        txn.get("counter")?;
        txn.put("result", "");
        db.put("counter", attempts.to_string())
    });

    let error = outcome.unwrap_err();
    assert!(matches!(error, Error::SelfConflict { attempts: 16, .. }), "{error:?}");
    assert!(error.to_string().contains("writes to what it reads, outside the transaction"));
    assert_eq!(attempts, MAX_ATTEMPTS);
    assert_eq!(db.get("result").unwrap(), None);

    // Other threads can write again.
    thread::scope(|scope| scope.spawn(|| db.put("counter", "free")).join()).unwrap().unwrap();
    assert_eq!(db.get("counter").unwrap().unwrap(), "free");
}

#[test]
fn work_that_stops_defeating_itself_commits_even_at_the_last_attempt() {
    let store = TimedStore::new();
    let db = &store.db;

    let mut attempts = 0;
    let outcome = db.transact(|txn| {
        attempts += 1;
        txn.get("counter")?;
        txn.put("result", attempts.to_string());
        let written_around = if attempts < MAX_ATTEMPTS { "counter" } else { "unread" };
        db.put(written_around, "")
    });

    outcome.unwrap();
    assert_eq!(db.get("result").unwrap().unwrap(), "16");
}
