//! Logs that were not closed: what is a torn tail, and what is damage.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use super::{STORE, boot, keys, options, path};
use crate::fs::memory::{Disk, MemoryFs};
use crate::wal::HEADER_BYTES;
use crate::{Error, WriteBatch};

const LOG: &str = "000001.wal";
/// A tag, a length, an offset and a checksum.
const MARK_BYTES: usize = 14;

/// A killed store whose log has `a` and `b`, synced, and then the batch of `c` and `d`. Also how
/// long the log was after the sync.
fn killed_store() -> (Disk, usize) {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    db.put("a", "1").and_then(|()| db.put("b", "2")).and_then(|()| db.sync()).unwrap();
    let marked_bytes = fs.disk().contents(STORE)[LOG].len();
    let mut batch = WriteBatch::new();
    ["c", "d"].into_iter().for_each(|key| batch.put(key, "3"));
    db.write(batch).unwrap();
    (fs.disk(), marked_bytes)
}

#[test]
fn damage_to_synced_records_is_reported_and_left_as_it_is() {
    let (disk, marked_bytes) = killed_store();
    for at in 0..marked_bytes - MARK_BYTES {
        let mut bytes = disk.contents(STORE)[LOG].clone();
        bytes[at] ^= 0x10;
        let disk = disk.with_file(&path(LOG), Some(&bytes));
        let fs = MemoryFs::new(disk.clone());
        let error = options(&fs).open(STORE).unwrap_err();
        assert!(matches!(error, Error::Damaged { offset, .. } if offset <= at as u64), "{error}");
        assert_eq!(fs.disk().contents(STORE), disk.contents(STORE));
        assert_eq!(options(&fs).verify(STORE).unwrap().damage.len(), 1);

        // The records behind the damage are saved.
        assert!(!options(&fs).repair(STORE, "/new").unwrap().losses.is_empty());
        assert!(keys(&options(&fs).open("/new").unwrap()).ends_with(" c d"));
    }
}

#[test]
fn writes_after_recovering_a_torn_tail_survive_the_next_crash() {
    let (disk, marked_bytes) = killed_store();
    let log = &disk.contents(STORE)[LOG];
    for len in marked_bytes - MARK_BYTES..log.len() {
        let fs = MemoryFs::new(disk.with_file(&path(LOG), Some(&log[..len])));
        let db = options(&fs).open(STORE).unwrap();
        db.put("e", "4").unwrap();
        assert_eq!(keys(&boot(fs.disk()).unwrap()), "a b e");
    }
}

#[test]
fn a_log_stored_as_a_value_is_never_taken_for_records() {
    let fs = MemoryFs::new(killed_store().0.with_file(&path("LOCK"), None));
    let (old_log, db) = (fs.disk().contents(STORE).remove(LOG), options(&fs).open(STORE).unwrap());
    db.put("log", old_log.unwrap()).unwrap();
    let mut log = fs.disk().contents(STORE)["000002.wal"].clone();
    log[HEADER_BYTES as usize] = 0;
    let torn = fs.disk().with_file(&path("000002.wal"), Some(&log));
    assert_eq!(keys(&boot(torn).unwrap()), "a b c d");
}

#[test]
fn an_unsynced_log_may_show_the_pages_of_a_removed_one() {
    let fs = MemoryFs::new(killed_store().0);
    let removed = fs.disk().contents(STORE).remove(LOG);
    let _db = options(&fs).open(STORE).unwrap();
    let disk = fs.disk().with_file(&path("000002.wal"), removed.as_deref());
    assert_eq!(keys(&boot(disk).unwrap()), "a b c d");
}

#[test]
fn an_unsynced_log_may_show_an_abandoned_creation_but_not_another_stores_writes() {
    let fs = MemoryFs::new(killed_store().0);
    let _db = options(&fs).open(STORE).unwrap();
    let boot_with = |log| boot(fs.disk().with_file(&path("000002.wal"), Some(log)));
    let foreign = &killed_store().0.contents(STORE)[LOG];
    assert_eq!(keys(&boot_with(&foreign[..HEADER_BYTES as usize]).unwrap()), "a b c d");
    assert!(matches!(boot_with(foreign), Err(Error::Damaged { offset: 0, .. })));
}

#[test]
fn an_empty_bulk_load_still_syncs_the_writes_before_it() {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    let load = db.bulk_load().unwrap();
    db.put("a", "1").and_then(|()| load.commit()).unwrap();
    for seed in 0..20 {
        let disk = fs.disk().after_power_loss(&mut rand::SeedableRng::seed_from_u64(seed));
        assert_eq!(keys(&boot(disk).unwrap()), "a");
    }
}

#[test]
fn a_batch_too_large_to_write_at_once_is_whole_or_absent() {
    let fs = MemoryFs::default();
    let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
    db.put("", "").unwrap();
    fs.watch(|_, _, fs| {
        assert_eq!(super::entries(&boot(fs.disk()).unwrap()), [Default::default()]);
        None
    });
    db.put("large", vec![7; 300 << 10]).unwrap();
    fs.watch(|_, _, _| None);
    assert_eq!(boot(fs.disk()).unwrap().get("large").unwrap().unwrap(), vec![7; 300 << 10]);
}

#[test]
fn a_log_that_is_synced_often_stops_growing_and_loses_nothing() {
    let (fs, rng) = (MemoryFs::default(), &mut rand::SeedableRng::seed_from_u64(0));
    let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
    let log_bytes = || fs.disk().contents(STORE)[LOG].len();
    let (mut sizes, value) = (vec![], [0; 30]);
    for count in 1..=200u8 {
        db.put([count], value).and_then(|()| db.sync()).unwrap();
        db.put("", value).unwrap();
        sizes.push(log_bytes());
        let recovered = boot(fs.disk().after_power_loss(rng)).unwrap();
        assert_eq!(recovered.range([1]..).count(), usize::from(count));
    }
    sizes.dedup();
    assert!(sizes.len() < 15, "{sizes:?}");

    db.close().unwrap();
    assert!(log_bytes() < *sizes.last().unwrap());
    // A log that was closed cleanly is not flushed.
    assert_eq!(boot(fs.disk()).unwrap().stats().tables, 0);
}

#[test]
fn a_reader_takes_no_write_that_fills_the_headroom_after_it_has_read_the_manifest() {
    for turn in 0.. {
        let fs = MemoryFs::default();
        let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
        (0..20).for_each(|_| db.put("a", "").and_then(|()| db.sync()).unwrap());
        let (calls, writer) = (AtomicUsize::new(0), db.clone());
        fs.watch(move |_, _, _| {
            if calls.fetch_add(1, SeqCst) == turn {
                let mut load = writer.bulk_load().unwrap();
                load.put("b", "").and_then(|()| load.commit()).unwrap();
                writer.put("c", "").unwrap();
            }
            None
        });
        let reader = options(&fs).read_only(true).open(STORE).unwrap();
        fs.watch(|_, _, _| None);
        assert!(["a", "a b", "a b c"].contains(&&*keys(&reader)), "{}", keys(&reader));
        if !db.contains("c").unwrap() {
            return assert!(turn > 5);
        }
    }
}
