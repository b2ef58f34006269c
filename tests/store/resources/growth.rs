//! Disk, descriptors, memory and time follow the live data, and not the store's history.

use std::sync::Mutex;

use skipstone::{Db, Error};
use tempfile::tempdir;

use crate::child::{alone, can_inspect_process, open_files};
use crate::support::logger::set_logger;
use crate::{CountEntries, assert_holds, bare, copy_as_killed, disk_bytes, fill, growth, key};

#[test]
fn the_manifest_and_the_cost_of_opening_follow_the_live_data() {
    let dir = tempdir().unwrap();
    for _ in 0..10 {
        let db = bare(1 << 20).open(&dir).unwrap();
        assert!(db.stats().upkeep_reads <= 8);
        for _ in 0..10 {
            fill(&db, 0..50);
        }
        assert!(std::fs::metadata(dir.path().join("MANIFEST")).unwrap().len() < 300);
    }
    assert!(disk_bytes(&dir) < 10_000);
}

#[test]
fn many_more_tables_than_descriptors_work() {
    let dir = tempdir().unwrap();
    let db = bare(16 << 10).max_open_files(3).open(&dir).unwrap();
    fill(&db, 0..20_000);
    assert!(db.stats().tables > 30);
    assert_holds(&db, 0..20_000);

    if can_inspect_process("the open files") {
        let mut paths = open_files();
        paths.retain(|path| path.starts_with(&dir));
        assert_eq!(paths.len(), 3 + ["LOCK", "the log"].len(), "{paths:?}");
    }
}

/// Runs a queue of constant length, whose oldest job is removed by `remove`.
fn assert_queue_levels_off(remove: fn(&Db, [u8; 8]) -> skipstone::Result<()>) {
    const LENGTH: u64 = 2000;
    const LIVE_BYTES: u64 = LENGTH * 108;
    let dir = tempdir().unwrap();
    let db = bare(64 << 10).open(&dir).unwrap();
    for number in 0..15 * LENGTH {
        db.put(number.to_be_bytes(), [0; 100]).unwrap();
        let Some(oldest) = number.checked_sub(LENGTH) else { continue };
        remove(&db, oldest.to_be_bytes()).unwrap();

        if number % LENGTH == 0 {
            db.wait_idle().unwrap();
            assert!(disk_bytes(&dir) < 3 * LIVE_BYTES);

            let seek_head = || {
                let (head, _) = db.iter().next().unwrap().unwrap();
                assert_eq!(head, (oldest + 1).to_be_bytes()[..]);
            };
            assert!(growth(&db, |stats| stats.disk_read_bytes, seek_head) < LIVE_BYTES);
        }
    }
}

#[test]
fn a_queue_levels_off_in_disk_use_and_seek_cost() {
    assert_queue_levels_off(|db, oldest| db.delete(oldest));
    assert_queue_levels_off(|db, oldest| db.delete_range(..=oldest));
}

#[test]
fn back_pressure_bounds_the_runs_and_the_memtables_and_always_ends() {
    let dir = tempdir().unwrap();
    for round in 0..5 {
        let db = bare(2 << 10).open(&dir).unwrap();
        for number in round * 1000..(round + 1) * 1000 {
            db.put(key(number), key(number)).unwrap();
            let stats = db.stats();
            assert!(stats.sorted_runs <= 32 && stats.memtable_bytes < 5 << 10, "{stats:?}");
        }
    }
    assert_holds(&Db::open(&dir).unwrap(), 0..5000);
}

#[test]
fn a_view_keeps_its_files_until_it_drops() {
    let dir = tempdir().unwrap();
    let db = bare(64 << 10).max_open_files(1).open(&dir).unwrap();
    fill(&db, 0..5000);
    let iter = db.iter();
    db.delete_range::<&str, _>(..).unwrap();
    db.compact().unwrap();
    assert!(disk_bytes(&dir) > 100_000);
    assert_eq!(iter.count_entries(), 5000);
    db.wait_idle().unwrap();
    assert!(disk_bytes(&dir) < 1000);
}

#[test]
fn closing_one_handle_ends_the_writes_of_all() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    fill(&db, 0..10);
    let mut load = db.bulk_load().unwrap();
    db.clone().close().unwrap();
    for refused in [db.put("key", ""), db.flush(), db.compact(), db.sync(), load.put("key", "")] {
        assert!(matches!(refused, Err(Error::Closed)));
    }
    assert_holds(&db, 0..10);
    assert_holds(&Db::open(&dir).unwrap(), 0..10);
}

#[test]
fn flushes_compactions_stalls_and_recovery_are_logged() {
    alone(|| {
        static LOGGED: Mutex<String> = Mutex::new(String::new());
        set_logger(log::LevelFilter::Info, |message| LOGGED.lock().unwrap().push_str(message));

        let dir = tempdir().unwrap();
        let db = bare(1).open(&dir).unwrap();
        while db.stats().write_stalls == 0 {
            db.put("key", "").unwrap();
        }
        db.compact().unwrap();
        drop(db);

        let db = Db::open(&dir).unwrap();
        db.put("key", "").unwrap();
        let killed = copy_as_killed(&dir);
        Db::open(&killed).unwrap();

        let logged = LOGGED.lock().unwrap().clone();
        for event in ["flushed", "compaction", "stalled", "recovering"] {
            assert!(logged.contains(event), "{event}");
        }
    });
}
