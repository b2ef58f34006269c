//! Transactions. The anomalies have their names from Adya's thesis, as in the Hermitage tests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, UNIX_EPOCH};

use skipstone::{Db, Error, Iter, MAX_HISTORY_BYTES, Options, Result, Transaction, WriteBatch};
use tempfile::{TempDir, tempdir};

use crate::CountEntries;

/// A store that holds 1 → 10 and 2 → 20, and two transactions on it.
fn start() -> (Db, Transaction, Transaction, TempDir) {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    db.put("1", "10").and_then(|()| db.put("2", "20")).unwrap();
    (db.clone(), db.begin(), db.begin(), dir)
}

fn text(iter: Iter) -> String {
    let entries = iter
        .map(Result::unwrap)
        .map(|(key, value)| format!("{}={}", key.escape_ascii(), value.escape_ascii()));
    entries.collect::<Vec<_>>().join(" ")
}

fn get(txn: &Transaction, key: &str) -> String {
    txn.get(key).unwrap().map_or(String::new(), |value| value.escape_ascii().to_string())
}

#[track_caller]
fn assert_conflicts(txn: Transaction) {
    assert!(matches!(txn.commit(), Err(Error::Conflict)));
}

#[test]
fn g0_writes_do_not_interleave() {
    let (db, mut one, mut two, _dir) = start();
    one.put("1", "11");
    two.put("1", "12");
    two.put("2", "22");
    one.put("2", "21");
    one.commit().unwrap();
    assert_eq!(text(db.iter()), "1=11 2=21");
    two.commit().unwrap();
    assert_eq!(text(db.iter()), "1=12 2=22");
}

#[test]
fn g1a_nothing_is_read_of_one_that_is_dropped() {
    let (db, mut one, two, _dir) = start();
    let logged = db.stats().log_bytes_written;
    one.put("1", "101");
    assert_eq!(get(&two, "1"), "10");
    drop(one);
    assert_eq!(
        (get(&two, "1"), text(db.iter()), db.stats().log_bytes_written),
        ("10".into(), "1=10 2=20".into(), logged)
    );
}

#[test]
fn g1b_no_intermediate_value_is_read() {
    let (db, mut one, two, _dir) = start();
    one.put("1", "101");
    assert_eq!(get(&two, "1"), "10");
    one.put("1", "11");
    one.commit().unwrap();
    assert_eq!((get(&two, "1"), get(&db.begin(), "1")), ("10".into(), "11".into()));
}

#[test]
fn g1c_information_does_not_flow_in_a_circle() {
    let (_db, mut one, mut two, _dir) = start();
    one.put("1", "11");
    two.put("2", "22");
    assert_eq!((get(&one, "2"), get(&two, "1")), ("20".into(), "10".into()));
    one.commit().unwrap();
    assert_conflicts(two);
}

#[test]
fn otv_a_transaction_that_was_seen_does_not_vanish() {
    let (db, mut one, mut two, _dir) = start();
    [("1", "11"), ("2", "19")].into_iter().for_each(|(key, value)| one.put(key, value));
    [("1", "12"), ("2", "18")].into_iter().for_each(|(key, value)| two.put(key, value));
    one.commit().unwrap();
    let three = db.begin();
    assert_eq!(get(&three, "1"), "11");
    two.commit().unwrap();
    assert_eq!(get(&three, "2"), "19");
    three.commit().unwrap();
}

#[test]
fn pmp_a_predicate_gives_the_same_twice_and_guards_a_write() {
    let (_db, mut one, mut two, _dir) = start();
    assert_eq!(text(one.range("3"..)), "");
    two.put("3", "30");
    two.commit().unwrap();
    assert_eq!(text(one.range("3"..)), "");
    one.delete("2");
    assert_conflicts(one);
}

#[test]
fn p4_no_update_is_lost() {
    let (db, mut one, mut two, _dir) = start();
    for txn in [&mut one, &mut two] {
        txn.put("1", get(txn, "1") + "+");
    }
    one.commit().unwrap();
    assert_conflicts(two);
    assert_eq!((text(db.iter()), db.stats().conflicts), ("1=10+ 2=20".into(), 1));
}

#[test]
fn g_single_reads_are_not_skewed_and_one_that_only_reads_commits() {
    let (db, one, mut two, _dir) = start();
    let mut writer = db.begin();
    assert_eq!((get(&one, "1"), get(&writer, "1")), ("10".into(), "10".into()));
    [("1", "12"), ("2", "18")].into_iter().for_each(|(key, value)| two.put(key, value));
    two.commit().unwrap();
    assert_eq!(get(&one, "2"), "20");
    one.commit().unwrap();
    writer.delete("2");
    assert_conflicts(writer);
}

#[test]
fn g2_item_there_is_no_write_skew() {
    let (_db, mut one, mut two, _dir) = start();
    [&one, &two].iter().for_each(|txn| assert_eq!(txn.get_many(&["1", "2"]).unwrap().len(), 2));
    one.put("1", "11");
    two.put("2", "21");
    one.commit().unwrap();
    assert_conflicts(two);
}

#[test]
fn g2_there_is_no_write_skew_over_predicates() {
    let (_db, mut one, mut two, _dir) = start();
    [&one, &two].iter().for_each(|txn| assert_eq!(txn.prefix("3").keys().count_entries(), 0));
    one.put("30", "");
    two.put("31", "");
    one.commit().unwrap();
    assert_conflicts(two);
}

#[test]
fn g2_a_reader_sees_no_order_that_two_writers_then_contradict() {
    let (db, mut one, mut two, _dir) = start();
    assert_eq!(text(one.iter()), "1=10 2=20");
    two.put("2", get(&two, "2") + "5");
    two.commit().unwrap();
    assert_eq!(text(db.begin().iter()), "1=10 2=205");
    one.put("1", "0");
    assert_conflicts(one);
}

#[test]
fn it_reads_its_own_writes_and_an_iterator_keeps_those_so_far() {
    let (_db, mut txn, _, _dir) = start();
    txn.put("3", "30");
    txn.delete_range(.."2");
    txn.put("0", "0");
    let earlier = txn.iter();
    txn.delete("3");
    assert_eq!((text(earlier), text(txn.iter())), ("0=0 2=20 3=30".into(), "0=0 2=20".into()));
    assert_eq!(txn.iter().next_back().unwrap().unwrap().0, "2");
    assert_eq!(
        txn.get_many(&["0", "1", "2", "3"]).unwrap(),
        [Some("0".into()), None, Some("20".into()), None]
    );
}

#[test]
fn every_way_to_write_conflicts_with_what_was_read_and_with_nothing_else() {
    let writes: [fn(&Db, &str) -> Result<()>; 7] = [
        |db, key| db.keyspace("k")?.put(key, ""),
        |db, key| db.keyspace("k")?.delete(key),
        |db, key| db.keyspace("k")?.delete_range(key..=key),
        |db, key| db.keyspace("k")?.put_if_absent(key, "").map(drop),
        |db, key| {
            db.keyspace("k")?.put_with_ttl(key, "", Duration::MAX).and_then(|()| db.compact())
        },
        |db, key| {
            db.keyspace("k")?
                .bulk_load()
                .and_then(|mut load| load.put(key, "").and_then(|()| load.commit()))
        },
        |db, key| {
            let mut batch = WriteBatch::new();
            batch.put("absent", "in another keyspace");
            batch.keyspace(&db.keyspace("k")?).put(key, "");
            db.write(batch)
        },
    ];
    let (db, _, _, _dir) = start();
    // It reads one absent key, and scans as far as the first key of a range from each end.
    let cases = [
        ("absent", true),
        ("m1", true),
        ("m9", true),
        ("m5", false),
        ("absent!", false),
        ("n", false),
    ];
    for (write, (key, conflicts)) in writes.iter().flat_map(|write| cases.map(|case| (write, case)))
    {
        let keyspace = db.drop_keyspace("k").and_then(|_| db.keyspace("k")).unwrap();
        keyspace.put("m2", "").and_then(|()| keyspace.put("m8", "")).unwrap();
        let mut txn = db.begin();
        let mut iter = txn.keyspace(&keyspace).prefix("m");
        assert!(
            !txn.keyspace(&keyspace).contains("absent").unwrap()
                && iter.next().is_some()
                && iter.next_back().is_some()
        );
        txn.put("result", "");
        write(&db, key).unwrap();
        assert_eq!(
            txn.commit().err().map(|error| matches!(error, Error::Conflict)),
            conflicts.then_some(true),
            "{key}"
        );
    }
}

#[test]
fn a_dropped_keyspace_fails_those_that_read_it_and_those_that_write_it() {
    let (db, _, _, _dir) = start();
    let keyspace = db.keyspace("k").unwrap();
    let (mut reader, mut writer) = (db.begin(), db.begin());
    reader.keyspace(&keyspace).get("absent").unwrap();
    reader.put("1", "11");
    writer.keyspace(&keyspace).put("key", "");
    writer.put("2", "22");
    db.drop_keyspace("k").unwrap();
    assert_conflicts(reader);
    assert!(matches!(writer.commit(), Err(Error::KeyspaceDropped { .. })));
    assert_eq!(text(db.iter()), "1=10 2=20");
}

#[test]
fn time_stands_still_within_one_and_a_value_that_it_read_must_last_until_its_commit() {
    let (dir, seconds) = (tempdir().unwrap(), Arc::new(AtomicU64::new(0)));
    let shown = seconds.clone();
    let db = Options::default()
        .clock(move || UNIX_EPOCH + Duration::from_secs(shown.load(SeqCst)))
        .open(&dir)
        .unwrap();
    db.put_with_ttl("lease", "held", Duration::from_secs(10)).unwrap();
    let [mut by_key, mut by_scan, mut other] = [(); 3].map(|()| db.begin());
    other.put_with_ttl("own", "", Duration::from_secs(5));
    seconds.store(10, SeqCst);
    assert_eq!(
        (get(&by_key, "lease"), text(by_scan.iter()), text(other.prefix("o"))),
        ("held".into(), "lease=held".into(), "own=".into())
    );
    [&mut by_key, &mut by_scan].into_iter().for_each(|txn| txn.put("work", ""));
    [by_key, by_scan].into_iter().for_each(assert_conflicts);
    other.commit().unwrap();
    seconds.store(14, SeqCst);
    assert_eq!(text(db.iter()), "own=");
}

#[test]
fn a_forgotten_transaction_is_given_up_at_a_limit_and_others_go_on() {
    let (db, mut forgotten, reader, _dir) = start();
    forgotten.put("1", get(&forgotten, "1") + "+");
    (0..MAX_HISTORY_BYTES / 60_000 + 1).for_each(|_| db.delete([7; 60_000]).unwrap());
    let mut fresh = db.begin();
    fresh.put("2", get(&fresh, "2") + "+");
    assert!(matches!(forgotten.commit(), Err(Error::TransactionTooOld)));
    assert_eq!(text(reader.iter()), "1=10 2=20");
    reader.commit().and_then(|()| fresh.commit_sync()).unwrap();
}

#[test]
fn a_slow_transaction_is_not_starved_by_a_fast_writer() {
    let ((db, _, _, _dir), is_done) = (start(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                db.put("1", "busy").unwrap();
            }
        });
        let outcome = db.transact(|txn| {
            txn.put("2", txn.get("1")?.unwrap());
            thread::sleep(Duration::from_millis(20));
            Ok::<_, Error>(())
        });
        is_done.store(true, SeqCst);
        outcome.unwrap();
    });
}

#[test]
fn work_may_wait_for_other_writers_panic_or_fail_even_in_its_turn() {
    let ((db, _, _, _dir), mut attempts) = (start(), 0);
    let work = |txn: &mut Transaction| {
        attempts += 1;
        txn.put("2", txn.get("1")?.unwrap());
        assert!(attempts < 8, "in its turn");
        thread::scope(|scope| scope.spawn(|| db.put("1", "another's")).join().unwrap())
    };
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| db.transact(work))).is_err());
    let failed: std::result::Result<(), Box<dyn std::error::Error>> =
        db.transact(|txn| Err((txn.put("2", ""), "no").1.into()));
    assert_eq!(
        (failed.unwrap_err().to_string(), text(db.iter())),
        ("no".into(), "1=another\\'s 2=20".into())
    );
}

#[test]
fn an_iterator_that_outlasts_many_other_reads_still_counts_what_it_reads() {
    let (db, mut txn, _other, _dir) = start();
    let iter = txn.iter();
    for _ in 0..100 {
        assert_eq!(text(txn.prefix("z")), "");
    }
    assert_eq!(text(iter), "1=10 2=20");

    db.put("2", "21").unwrap();
    txn.put("sum", "30");
    assert_conflicts(txn);
}

#[test]
fn an_attempt_that_is_too_old_is_made_again() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();

    let mut attempts = 0;
    let outcome = db.transact(|txn| {
        attempts += 1;
        txn.put("1", get(txn, "1") + "+");
        if attempts == 1 {
            for _ in 0..=MAX_HISTORY_BYTES / 60_000 {
                db.delete([7; 60_000])?;
            }
        }
        Ok::<_, Error>(())
    });

    outcome.unwrap();
    assert_eq!(attempts, 2);
    assert_eq!(db.get("1").unwrap().unwrap(), "+");
}

#[test]
fn an_iterator_that_was_never_advanced_does_not_make_it_too_old() {
    let (db, mut txn, _other, _dir) = start();
    drop(txn.iter());
    for _ in 0..=MAX_HISTORY_BYTES / 60_000 {
        db.delete([7; 60_000]).unwrap();
    }

    txn.put("3", "30");
    txn.commit().unwrap();
}
