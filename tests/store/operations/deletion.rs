//! Range deletion, expiry and conditional writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, UNIX_EPOCH};

use skipstone::{Bytes, Db, Iter, Options};
use tempfile::tempdir;

use crate::{absent_key, bare, disk_bytes, fill, growth, key, reads, settle, wasted_reads};

/// Options whose clock shows the seconds in the counter.
fn with_clock(options: Options) -> (Options, Arc<AtomicU64>) {
    let seconds = Arc::new(AtomicU64::new(1000));
    let shown = seconds.clone();
    let clock = move || UNIX_EPOCH + Duration::from_secs(shown.load(SeqCst));
    (options.clock(clock), seconds)
}

/// What `fill` stores for `numbers`, in order, without the keys in `deleted`.
fn filled_entries(
    numbers: std::ops::Range<u64>,
    deleted: std::ops::Range<&str>,
) -> Vec<(Bytes, Bytes)> {
    let mut keys: Vec<_> = numbers.map(key).collect();
    keys.retain(|key| !deleted.contains(&key.as_str()));
    keys.sort();
    keys.into_iter().map(|key| (key.clone().into(), key.into())).collect()
}

/// Compares a whole scan with `expected`, forward and then backward.
#[track_caller]
fn assert_scans_as(scan: impl Fn() -> Iter, expected: &[(Bytes, Bytes)]) {
    assert!(!expected.is_empty());
    let forward: Vec<_> = scan().map(Result::unwrap).collect();
    assert!(forward == expected, "forward: {} entries for {}", forward.len(), expected.len());

    let mut backward: Vec<_> = scan().rev().map(Result::unwrap).collect();
    backward.reverse();
    assert!(backward == expected, "backward: {} entries for {}", backward.len(), expected.len());
}

#[test]
fn a_range_deletion_is_one_small_write_and_its_space_comes_back() {
    let dir = tempdir().unwrap();
    let db = bare(128 << 10).open(&dir).unwrap();
    fill(&db, 0..30_000);
    let full = disk_bytes(&dir);

    let delete = || db.delete_range("1".."f").unwrap();
    assert!(growth(&db, |stats| stats.log_bytes_written, delete) < 20);
    settle(&db);
    assert!(disk_bytes(&dir) < full / 4);
    assert_scans_as(|| db.iter(), &filled_entries(0..30_000, "1".."f"));
}

#[test]
fn a_filter_never_skips_a_range_deletion_and_absent_keys_stay_free() {
    let dir = tempdir().unwrap();
    let db = bare(1 << 20).open(&dir).unwrap();
    fill(&db, 0..2000);
    db.delete_range("4".."5").unwrap();
    fill(&db, 2000..2100);
    assert_eq!(db.stats().sorted_runs, 2);

    let deleted = (0..2000).map(key).filter(|key| key.starts_with('4'));
    assert!(wasted_reads(&db, deleted.chain((0..1000).map(absent_key))) < 30);
}

#[test]
fn a_scan_jumps_over_a_deleted_range_that_an_earlier_snapshot_still_shows() {
    let dir = tempdir().unwrap();
    let db = bare(4 << 20).open(&dir).unwrap();
    fill(&db, 0..20_000);
    let before = db.snapshot();
    db.delete_range("001".."fff").unwrap();
    let after = db.snapshot();

    let kept = filled_entries(0..20_000, "001".."fff");
    let scan = || assert_scans_as(|| db.iter(), &kept);
    let scanned = growth(&db, |stats| stats.disk_read_bytes, scan);
    assert!(scanned < 30_000, "{scanned} bytes");

    assert_scans_as(|| after.iter(), &kept);
    assert_scans_as(|| before.iter(), &filled_entries(0..20_000, ""..""));
}

#[test]
fn an_expired_key_is_absent_and_never_uncovers_an_older_value() {
    let dir = tempdir().unwrap();
    let (options, seconds) = with_clock(bare(1 << 20));
    let db = options.open(&dir).unwrap();
    db.put("key", "for ever").unwrap();
    db.compact().unwrap();
    db.put_with_ttl("key", "for a minute", Duration::from_secs(60)).unwrap();
    db.put_with_ttl("other", "for all time", Duration::MAX).unwrap();

    seconds.fetch_add(59, SeqCst);
    let snapshot = db.snapshot();
    seconds.fetch_add(1, SeqCst);

    let both = [("key".into(), "for a minute".into()), ("other".into(), "for all time".into())];
    for step in [Db::sync, Db::flush, Db::wait_idle, Db::compact] {
        step(&db).unwrap();
        assert_eq!(db.get("key").unwrap(), None);
        assert_scans_as(|| db.iter(), &both[1..]);
        assert_eq!(snapshot.get("key").unwrap().unwrap(), "for a minute");
        assert_scans_as(|| snapshot.iter(), &both);
    }
    assert_eq!(db.stats().table_entries, 1);
}

#[test]
fn expired_tables_are_reclaimed_with_no_further_write() {
    let dir = tempdir().unwrap();
    let (options, seconds) = with_clock(bare(64 << 10));
    let db = options.open(&dir).unwrap();
    for number in 0..5000 {
        db.put_with_ttl(key(number), [0; 50], Duration::from_secs(5)).unwrap();
    }
    settle(&db);
    assert_eq!(db.stats().table_entries, 5000);

    seconds.fetch_add(5, SeqCst);
    db.wait_idle().unwrap();
    assert_eq!(db.stats().tables, 0);
}

fn increment_counter(db: &Db) {
    loop {
        let held = db.get("counter").unwrap();
        let count = match &held {
            Some(bytes) => u64::from_le_bytes(bytes[..].try_into().unwrap()),
            None => 0,
        };
        let next = (count + 1).to_le_bytes();
        if db.compare_and_swap("counter", held.as_deref(), Some(&next)).unwrap() {
            return;
        }
    }
}

#[test]
fn conditional_writes_are_atomic_across_threads() {
    let dir = tempdir().unwrap();
    let db = bare(32 << 10).open(&dir).unwrap();
    let claimed = AtomicU64::new(0);
    let race = || {
        for number in 0..1000 {
            increment_counter(&db);
            if db.put_if_absent(key(number), "").unwrap() {
                claimed.fetch_add(1, SeqCst);
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(race);
        }
    });
    assert_eq!(claimed.load(SeqCst), 1000);
    assert_eq!(db.get("counter").unwrap().unwrap(), 4000u64.to_le_bytes()[..]);
}

#[test]
fn claiming_a_free_key_takes_no_read() {
    let dir = tempdir().unwrap();
    let db = bare(1 << 20).open(&dir).unwrap();
    fill(&db, 0..5000);
    let claim_free_keys = || {
        for number in 0..1000 {
            assert!(db.put_if_absent(absent_key(number), "").unwrap());
        }
    };
    assert!(reads(&db, claim_free_keys) < 25);
}
