//! Values that are stored apart from their keys.

use std::path::{Path, PathBuf};
use std::time::Duration;

use skipstone::table::{Table, TableWriter};
use skipstone::{Db, Error, Options};
use tempfile::{TempDir, tempdir};

use crate::child::{alone, assert_peak_growth_below};
use crate::{CountEntries, bare, disk_bytes, growth, key, noise, reads, settle};

const VALUE_BYTES: usize = 20_000;

fn put(db: &Db, numbers: impl Iterator<Item = u64>, seed: u64) {
    for number in numbers {
        db.put(key(number), noise(seed + number, VALUE_BYTES)).unwrap();
    }
    settle(db);
}

fn store(count: u64) -> (Db, TempDir) {
    let dir = tempdir().unwrap();
    let db = bare(256 << 10).open(&dir).unwrap();
    put(&db, 0..count, 0);
    (db, dir)
}

fn file_of(db: &Db, number: u64) -> PathBuf {
    let (path, _) = db.explain(key(number)).unwrap().value_file.unwrap();
    path
}

#[test]
fn they_are_written_once_however_often_their_keys_are_merged() {
    let (db, _dir) = store(400);
    db.compact().unwrap();
    let stats = db.stats();
    let written = stats.log_bytes_written + stats.table_bytes_written + stats.value_bytes_written;
    assert!(stats.compactions > 1 && written < 400 * VALUE_BYTES as u64 * 21 / 10, "{stats:?}");
}

#[test]
fn they_are_read_only_when_wanted() {
    let (db, _dir) = store(100);
    db.compact().unwrap();

    let ask_only_for_keys = || {
        for number in 0..100 {
            assert!(db.contains(key(number)).unwrap());
            assert!(!db.put_if_absent(key(number), "").unwrap());
        }
        assert_eq!(db.iter().keys().count_entries(), 100);
        assert_eq!(db.prefix("").keys().rev().count_entries(), 100);
    };
    assert_eq!(growth(&db, |stats| stats.value_reads, ask_only_for_keys), 0);

    let get = || assert_eq!(db.get(key(7)).unwrap().unwrap(), noise(7, VALUE_BYTES));
    assert_eq!(reads(&db, get), 2);
}

#[test]
fn they_are_compressed_where_that_helps_and_cached_when_asked_for() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let values = [
        vec![7; 5000],
        vec![7; 900_000],
        noise(0, 5000),
        [noise(0, 300_000), vec![0; 600_000]].concat(),
    ];
    let mut load = db.bulk_load().unwrap();
    for (key, value) in (0u8..).zip(&values) {
        load.put([key], value).unwrap();
    }
    load.commit().unwrap();
    assert!(db.stats().value_file_bytes < 330_000);
    assert!(db.iter().map(|entry| entry.unwrap().1).eq(values.iter().map(Vec::as_slice)));

    let get = || assert!(db.get([2]).unwrap().unwrap() == values[2]);
    assert_eq!(growth(&db, |stats| stats.value_reads, get), 1);
    assert_eq!(growth(&db, |stats| stats.value_reads, get), 0);
}

#[test]
fn their_space_comes_back_but_for_what_a_snapshot_holds() {
    const LIVE_BYTES: u64 = 200 * VALUE_BYTES as u64;
    let (db, dir) = store(300);
    let snapshot = db.snapshot();

    // Every file keeps some of its values, so none can simply be removed.
    put(&db, (0..300).step_by(3), 1000);
    for number in (1..300).step_by(3) {
        db.delete(key(number)).unwrap();
    }
    db.wait_idle().unwrap();
    for number in 0..300 {
        assert!(snapshot.get(key(number)).unwrap().unwrap() == noise(number, VALUE_BYTES));
    }

    drop(snapshot);
    assert!(disk_bytes(&dir) < LIVE_BYTES * 13 / 10);
    db.compact().unwrap();
    assert!(disk_bytes(&dir) < LIVE_BYTES * 102 / 100);
    for number in (2..300).step_by(3) {
        assert!(db.get(key(number)).unwrap().unwrap() == noise(number, VALUE_BYTES));
    }
}

/// Has `damage` spoil one value file, and deletes the keys of odd number.
fn assert_only_its_keys_fail(damage: fn(&Path)) {
    let (db, dir) = store(100);
    let file = file_of(&db, 0);
    let even_numbers = || (0..100).step_by(2);
    let lost: Vec<_> = even_numbers().filter(|&number| file_of(&db, number) == file).collect();
    drop(db);
    damage(&file);

    let db = bare(256 << 10).open(&dir).unwrap();
    for number in (1..100).step_by(2) {
        db.delete(key(number)).unwrap();
    }
    db.compact().unwrap();
    db.put("more", "").unwrap();
    db.sync().unwrap();

    let names_it = |error: &Error| matches!(error, Error::Damaged { path, .. } if *path == file);
    let reader = Options::default().read_only(true).open(&dir).unwrap();
    for db in [&db, &reader] {
        for number in even_numbers() {
            let found = db.get(key(number));
            if lost.contains(&number) {
                assert!(found.is_err_and(|error| names_it(&error)));
            } else {
                assert!(found.unwrap().unwrap() == noise(number, VALUE_BYTES));
            }
        }
        let damage = db.verify().unwrap().damage;
        assert!(!damage.is_empty() && damage.iter().all(names_it));
    }

    let repaired = tempdir().unwrap();
    let salvage = Options::default().repair(&dir, &repaired).unwrap();
    assert_eq!(salvage.losses.len(), lost.len());
    assert!(salvage.losses.iter().all(|loss| !loss.may_be_older));
    assert_eq!(Db::open(&repaired).unwrap().iter().count_entries(), 51 - lost.len());
}

#[test]
fn a_damaged_file_fails_only_its_own_keys_and_stops_no_write() {
    assert_only_its_keys_fail(|file| {
        let size = std::fs::metadata(file).unwrap().len() as usize;
        std::fs::write(file, vec![0; size]).unwrap();
    });
}

#[test]
fn a_missing_file_fails_only_its_own_keys_and_stops_no_write() {
    assert_only_its_keys_fail(|file| std::fs::remove_file(file).unwrap());
}

#[test]
fn a_lone_table_holds_its_own_values_and_a_stores_table_finds_them_beside_it() {
    let dir = tempdir().unwrap();
    let lone_table = dir.path().join("lone.sst");
    let mut writer = TableWriter::create(&lone_table).unwrap();
    writer.put(key(0), noise(0, VALUE_BYTES)).unwrap();
    writer.finish().unwrap();
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 1);

    let (db, _store_dir) = store(3);
    let stores_table = db.tables().remove(0).info.path;
    for (path, entries) in [(lone_table, 1), (stores_table, 3)] {
        let table = Table::open(path).unwrap();
        assert_eq!(table.get(key(0)).unwrap().unwrap(), noise(0, VALUE_BYTES));
        let lengths: Vec<_> = table.iter().map(|entry| entry.unwrap().1.len()).collect();
        assert_eq!(lengths, vec![VALUE_BYTES; entries]);
    }
}

#[test]
fn one_takes_one_copy_to_put_or_get_and_none_to_compact() {
    const COPY_KIB: u64 = 40 << 10;
    const SLACK_KIB: u64 = 10 << 10;
    alone(|| {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        let mut value = noise(0, COPY_KIB as usize * 1024);
        assert_peak_growth_below(COPY_KIB + SLACK_KIB, || {
            db.put_with_ttl("a", &value, Duration::MAX).unwrap();
            db.flush().unwrap();
        });

        // This one compresses, and shares its file with a value that dies.
        value[..20 << 20].fill(0);
        assert_peak_growth_below(COPY_KIB + SLACK_KIB, || {
            db.put("dead", [0; 5000]).unwrap();
            db.put("e", &value).unwrap();
            db.flush().unwrap();
        });
        db.delete("dead").unwrap();

        let compact = || assert_peak_growth_below(SLACK_KIB, || db.compact().unwrap());
        assert!(growth(&db, |stats| stats.value_bytes_written, compact) > 20 << 20);

        assert_peak_growth_below(COPY_KIB + SLACK_KIB, || {
            assert_eq!(db.get("a").unwrap().unwrap().len(), value.len());
        });
        assert_peak_growth_below(2 * COPY_KIB + SLACK_KIB, || {
            assert!(db.get("e").unwrap().unwrap() == value);
        });
    });
}
