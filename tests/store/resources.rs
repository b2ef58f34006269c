//! Disk, descriptors, memory and time follow the live data, and not the store's history.

use std::sync::Mutex;

use skipstone::{Db, Error};
use tempfile::tempdir;

use crate::child::open_files;
use crate::{assert_holds, bare, disk_bytes, fill, growth, key};

#[test]
fn the_manifest_and_the_cost_of_opening_follow_the_live_data() {
    let dir = tempdir().unwrap();
    for _ in 0..10 {
        let db = bare(1 << 20).open(&dir).unwrap();
        assert!(db.stats().upkeep_reads <= 8);
        (0..10).for_each(|_| fill(&db, 0..50));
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
    if let Some(paths) = open_files() {
        assert_eq!(
            paths.iter().filter(|path| path.starts_with(&dir)).count(),
            3 + ["LOCK", "the log"].len()
        );
    }
}

#[test]
fn a_queue_levels_off_in_disk_use_and_seek_cost() {
    const LENGTH: u64 = 2000;
    for by_range in [false, true] {
        let dir = tempdir().unwrap();
        let db = bare(64 << 10).open(&dir).unwrap();
        for number in 0..15 * LENGTH {
            db.put(number.to_be_bytes(), [0; 100]).unwrap();
            let Some(oldest) = number.checked_sub(LENGTH).map(u64::to_be_bytes) else { continue };
            if by_range { db.delete_range(..=oldest) } else { db.delete(oldest) }.unwrap();
            if number % LENGTH == 0 {
                db.wait_idle().unwrap();
                assert!(disk_bytes(&dir) < 3 * LENGTH * 108);
                let head = (number - LENGTH + 1).to_be_bytes();
                let read = growth(
                    &db,
                    |stats| stats.disk_read_bytes,
                    || assert_eq!(db.iter().next().unwrap().unwrap().0, head[..]),
                );
                assert!(read < LENGTH * 108);
            }
        }
    }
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
    assert_eq!(iter.map(Result::unwrap).count(), 5000);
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

struct Recorder(Mutex<String>);

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0.lock().unwrap().push_str(&record.args().to_string());
    }

    fn flush(&self) {}
}

#[test]
fn flushes_compactions_stalls_and_recovery_are_logged() {
    static RECORDER: Recorder = Recorder(Mutex::new(String::new()));
    log::set_logger(&RECORDER).unwrap();
    log::set_max_level(log::LevelFilter::Info);
    let (dir, crashed) = (tempdir().unwrap(), tempdir().unwrap());
    let db = bare(1).open(&dir).unwrap();
    while db.stats().write_stalls == 0 {
        db.put("key", "").unwrap();
    }
    db.compact().unwrap();
    drop(db);
    let db = Db::open(&dir).unwrap();
    db.put("key", "").unwrap();
    for file in std::fs::read_dir(&dir)
        .unwrap()
        .map(Result::unwrap)
        .filter(|file| file.file_name() != "LOCK")
    {
        std::fs::copy(file.path(), crashed.path().join(file.file_name())).unwrap();
    }
    Db::open(&crashed).unwrap();
    log::set_max_level(log::LevelFilter::Off);
    let logged = RECORDER.0.lock().unwrap().clone();
    for event in ["flushed", "compaction", "stalled", "recovering"] {
        assert!(logged.contains(event), "{event}");
    }
}
