//! Range deletion, expiry and conditional writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, UNIX_EPOCH};

use skipstone::{Db, Options};
use tempfile::tempdir;

use crate::{absent_key, bare, disk_bytes, fill, growth, key, reads, wasted_reads};

/// Options whose clock shows the seconds in the counter.
fn with_clock(options: Options) -> (Options, Arc<AtomicU64>) {
    let seconds = Arc::new(AtomicU64::new(1000));
    let shown = seconds.clone();
    (options.clock(move || UNIX_EPOCH + Duration::from_secs(shown.load(SeqCst))), seconds)
}

#[test]
fn a_range_deletion_is_one_small_write_and_its_space_comes_back() {
    let dir = tempdir().unwrap();
    let db = bare(128 << 10).open(&dir).unwrap();
    fill(&db, 0..30_000);
    let full = disk_bytes(&dir);
    assert!(
        growth(&db, |stats| stats.log_bytes_written, || db.delete_range("1".."f").unwrap()) < 20
    );
    fill(&db, 0..0);
    assert!(disk_bytes(&dir) < full / 4);
    let kept = (0..30_000).map(key).filter(|key| key.starts_with(['0', 'f'])).count();
    assert_eq!((db.iter().count(), db.iter().rev().count()), (kept, kept));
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
fn a_scan_jumps_over_a_deleted_range() {
    let dir = tempdir().unwrap();
    let db = bare(4 << 20).open(&dir).unwrap();
    fill(&db, 0..20_000);
    db.delete_range("001".."fff").unwrap();
    let scanned = growth(
        &db,
        |stats| stats.disk_read_bytes,
        || assert_eq!(db.iter().count(), db.iter().rev().count()),
    );
    assert!(scanned < 30_000, "{scanned} bytes");
}

#[test]
fn an_expired_key_is_absent_and_never_uncovers_an_older_value() {
    let (dir, (options, seconds)) = (tempdir().unwrap(), with_clock(bare(1 << 20)));
    let db = options.open(&dir).unwrap();
    db.put("key", "for ever").unwrap();
    db.compact().unwrap();
    db.put_with_ttl("key", "for a minute", Duration::from_secs(60)).unwrap();
    db.put_with_ttl("other", "for all time", Duration::MAX).unwrap();
    seconds.fetch_add(59, SeqCst);
    let snapshot = db.snapshot();
    seconds.fetch_add(1, SeqCst);
    for upkeep in [Db::sync, Db::flush, Db::wait_idle, Db::compact] {
        upkeep(&db).unwrap();
        assert_eq!((db.get("key").unwrap(), db.iter().count()), (None, 1));
        assert_eq!(snapshot.get("key").unwrap().unwrap(), "for a minute");
    }
    assert_eq!(db.stats().table_entries, 1);
}

#[test]
fn expired_tables_are_reclaimed_with_no_further_write() {
    let (dir, (options, seconds)) = (tempdir().unwrap(), with_clock(bare(64 << 10)));
    let db = options.open(&dir).unwrap();
    (0..5000)
        .for_each(|number| db.put_with_ttl(key(number), [0; 50], Duration::from_secs(5)).unwrap());
    fill(&db, 0..0);
    assert_eq!(db.stats().table_entries, 5000);
    seconds.fetch_add(5, SeqCst);
    db.wait_idle().unwrap();
    assert_eq!(db.stats().tables, 0);
}

#[test]
fn conditional_writes_are_atomic_across_threads() {
    let dir = tempdir().unwrap();
    let db = bare(32 << 10).open(&dir).unwrap();
    let race = || {
        let claim = |&number: &u64| {
            loop {
                let held = db.get("counter").unwrap();
                let count = held
                    .as_ref()
                    .map_or(0, |bytes| u64::from_le_bytes(bytes[..].try_into().unwrap()));
                if db
                    .compare_and_swap("counter", held.as_deref(), Some(&(count + 1).to_le_bytes()))
                    .unwrap()
                {
                    return db.put_if_absent(key(number), "").unwrap();
                }
            }
        };
        (0..1000).filter(claim).count()
    };
    let claimed: usize = thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(race)).map(|racer| racer.join().unwrap())
    })
    .iter()
    .sum();
    assert_eq!(claimed, 1000);
    assert_eq!(db.get("counter").unwrap().unwrap(), 4000u64.to_le_bytes()[..]);
}

#[test]
fn claiming_a_free_key_takes_no_read() {
    let dir = tempdir().unwrap();
    let db = bare(1 << 20).open(&dir).unwrap();
    fill(&db, 0..5000);
    assert!(
        reads(&db, || assert!(
            (0..1000).all(|number| db.put_if_absent(absent_key(number), "").unwrap())
        )) < 25
    );
}
