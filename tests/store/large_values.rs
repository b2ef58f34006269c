//! Values that are stored apart from their keys.

use std::path::PathBuf;

use skipstone::table::{Table, TableWriter};
use skipstone::{Db, Error, Options};
use tempfile::{TempDir, tempdir};

use crate::child::{alone, peak_growth};
use crate::{CountEntries, bare, disk_bytes, growth, key, noise, reads};

const VALUE_BYTES: usize = 20_000;

fn put(db: &Db, numbers: impl Iterator<Item = u64>, seed: u64) {
    numbers.for_each(|number| db.put(key(number), noise(seed + number, VALUE_BYTES)).unwrap());
    db.flush().and_then(|()| db.wait_idle()).unwrap();
}

fn store(count: u64) -> (Db, TempDir) {
    let dir = tempdir().unwrap();
    let db = bare(256 << 10).open(&dir).unwrap();
    put(&db, 0..count, 0);
    (db, dir)
}

fn file_of(db: &Db, number: u64) -> PathBuf {
    db.explain(key(number)).unwrap().value_file.unwrap().0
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
    let unwanted = || {
        assert!((0..100).all(|number| db.contains(key(number)).unwrap()
            && !db.put_if_absent(key(number), "").unwrap()));
        assert_eq!(
            (db.iter().keys().count_entries(), db.prefix("").keys().rev().count_entries()),
            (100, 100)
        );
    };
    assert_eq!(growth(&db, |stats| stats.value_reads, unwanted), 0);
    assert_eq!(
        reads(&db, || assert_eq!(db.get(key(7)).unwrap().unwrap(), noise(7, VALUE_BYTES))),
        2
    );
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
    (0u8..).zip(&values).for_each(|(key, value)| load.put([key], value).unwrap());
    load.commit().unwrap();
    assert!(db.stats().value_file_bytes < 330_000);
    assert!(db.iter().map(|entry| entry.unwrap().1).eq(values.iter().map(Vec::as_slice)));
    assert_eq!(
        [(); 2].map(|()| growth(&db, |stats| stats.value_reads, || drop(db.get([2])))),
        [1, 0]
    );
}

#[test]
fn their_space_comes_back_but_for_what_a_snapshot_holds() {
    let (db, dir) = store(300);
    let snapshot = db.snapshot();
    // Every file keeps some of its values, so none can simply be removed.
    put(&db, (0..300).step_by(3), 1000);
    (1..300).step_by(3).for_each(|number| db.delete(key(number)).unwrap());
    db.wait_idle().unwrap();
    assert!((0..300).all(|number| snapshot.get(key(number)).unwrap().unwrap() == noise(number, VALUE_BYTES)));
    drop(snapshot);
    assert!(disk_bytes(&dir) < 200 * VALUE_BYTES as u64 * 13 / 10);
    db.compact().unwrap();
    assert!(disk_bytes(&dir) < 200 * VALUE_BYTES as u64 * 102 / 100);
    assert!(
        (2..300)
            .step_by(3)
            .all(|number| db.get(key(number)).unwrap().unwrap() == noise(number, VALUE_BYTES))
    );
}

#[test]
fn a_damaged_or_missing_file_fails_only_its_own_keys_and_stops_no_write() {
    for is_missing in [false, true] {
        let ((db, dir), repaired) = (store(100), tempdir().unwrap());
        let (file, keys) = (file_of(&db, 0), || (0..100).step_by(2));
        let own: Vec<_> = keys().filter(|&number| file_of(&db, number) == file).collect();
        drop(db);
        let size = std::fs::metadata(&file).unwrap().len() as usize;
        if is_missing { std::fs::remove_file(&file) } else { std::fs::write(&file, vec![0; size]) }
            .unwrap();

        let db = bare(256 << 10).open(&dir).unwrap();
        (1..100).step_by(2).for_each(|number| db.delete(key(number)).unwrap());
        db.compact().and_then(|()| db.put("more", "")).and_then(|()| db.sync()).unwrap();
        let names_it =
            |error: &Error| matches!(error, Error::Damaged { path, .. } if *path == file);
        for db in [&db, &Options::default().read_only(true).open(&dir).unwrap()] {
            assert!(
                keys()
                    .filter(|&number| db.get(key(number)).is_err_and(|error| names_it(&error)))
                    .eq(own.clone())
            );
            let damage = db.verify().unwrap().damage;
            assert!(!damage.is_empty() && damage.iter().all(names_it));
        }
        let salvage = Options::default().repair(&dir, &repaired).unwrap();
        assert!(
            salvage.losses.len() == own.len()
                && salvage.losses.iter().all(|loss| !loss.may_be_older)
        );
        assert_eq!(Db::open(&repaired).unwrap().iter().map(Result::unwrap).count(), 51 - own.len());
    }
}

#[test]
fn a_lone_table_holds_its_own_values_and_a_stores_table_finds_them_beside_it() {
    let ((db, _dir), dir) = (store(3), tempdir().unwrap());
    let mut writer = TableWriter::create(dir.path().join("lone.sst")).unwrap();
    writer.put(key(0), noise(0, VALUE_BYTES)).and_then(|()| writer.finish()).unwrap();
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 1);
    for table in [dir.path().join("lone.sst"), db.tables().remove(0).info.path]
        .map(|path| Table::open(path).unwrap())
    {
        assert_eq!(table.get(key(0)).unwrap().unwrap(), noise(0, VALUE_BYTES));
        assert!(table.iter().all(|entry| entry.unwrap().1.len() == VALUE_BYTES));
    }
}

#[test]
fn one_takes_one_copy_to_put_or_get_and_none_to_compact() {
    const KIB: u64 = 40 << 10;
    alone(|| {
        let (dir, mut value) = (tempdir().unwrap(), noise(0, KIB as usize * 1024));
        let db = Db::open(&dir).unwrap();
        let assert_takes = |most: u64, work: &mut dyn FnMut()| {
            assert!(peak_growth(work).is_none_or(|kib| kib < most + (10 << 10)))
        };
        assert_takes(KIB, &mut || {
            db.put_with_ttl("a", &value, std::time::Duration::MAX)
                .and_then(|()| db.flush())
                .unwrap()
        });
        value[..20 << 20].fill(0);
        assert_takes(KIB, &mut || {
            db.put("dead", [0; 5000])
                .and_then(|()| db.put("e", &value))
                .and_then(|()| db.flush())
                .unwrap()
        });
        db.delete("dead").unwrap();
        let moved = growth(
            &db,
            |stats| stats.value_bytes_written,
            || assert_takes(0, &mut || db.compact().unwrap()),
        );
        assert!(moved > 20 << 20);
        assert_takes(KIB, &mut || assert_eq!(db.get("a").unwrap().unwrap().len(), value.len()));
        assert_takes(2 * KIB, &mut || assert!(db.get("e").unwrap().unwrap() == value));
    });
}
