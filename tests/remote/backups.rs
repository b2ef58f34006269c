//! Backing up, listing, pruning and restoring, where the service works.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use skipstone::remote::Retention;
use skipstone::{Db, Error, Options};
use tempfile::tempdir;

use crate::support::bucket::Bucket;
use crate::support::scene::{Series, assert_all_sound};
use crate::support::stores::*;

#[test]
fn each_backup_restores_as_it_was_made_beside_the_writer() {
    let Store { db, dir } = &small_store();
    let remote = Bucket::default().remote();
    let reader = Options::default().read_only(true).open(dir).unwrap();
    let first = remote.backup(&reader).unwrap().backup;
    let first_state = contents(db);

    write(db, 100..300, 1);
    db.compact().unwrap();
    let second = remote.backup(db).unwrap().backup;

    assert_eq!(remote.backups().unwrap(), [first, second]);
    assert_eq!(contents(&restored(&remote, Some(1)).db), first_state);
    assert_eq!(contents(&restored(&remote, None).db), contents(db));
    assert_mentions(&error_text(remote.restore(Some(3), dir.path().join("new"))), "no backup 3");
    assert!(matches!(remote.restore(None, dir), Err(Error::InvalidInput { .. })));
}

#[test]
fn only_what_is_new_is_sent() {
    let db = &small_store().db;
    let remote = Bucket::default().remote();
    write(db, 0..10_000, 1);
    let first = remote.backup(db).unwrap();
    assert!(first.bytes > 1_000_000);
    assert_eq!(remote.backup(db).unwrap().bytes, 0);

    for number in (0..10_000).step_by(100) {
        db.put(key(number), noise(number, 100)).unwrap();
    }
    assert!(remote.backup(db).unwrap().bytes < first.bytes / 50);
    assert!(published(&remote, None) == contents(db));
}

#[test]
fn a_file_of_several_pieces_comes_back_whole_with_progress() {
    let db = &small_store().db;
    let value = noise(1, 17 << 20);
    db.put("huge", &value).unwrap();

    let reports = Arc::new(Mutex::new(Vec::new()));
    let log = reports.clone();
    let remote = Bucket::default().remote().on_progress(move |at| log.lock().unwrap().push(at));
    let bytes = remote.backup(db).unwrap().backup.bytes;

    let reports = reports.lock().unwrap().clone();
    assert!(reports.len() > 5);
    assert!(reports.is_sorted_by_key(|at| at.done_bytes));
    assert_eq!(reports.last().unwrap().done_bytes, bytes);
    assert_eq!(reports.last().unwrap().total_bytes, bytes);
    assert!(restored(&remote, None).db.get("huge").unwrap().unwrap() == value);
    assert!(remote.open(None, &Options::default()).unwrap().get("huge").unwrap().unwrap() == value);
}

#[test]
fn stores_restored_from_one_backup_do_not_mix_up_their_files() {
    let remote = Bucket::default().remote();
    let original = small_store();
    remote.backup(&original.db).unwrap();

    let mut expected = Vec::new();
    for seed in [1, 2] {
        let twin = restored(&remote, Some(1));
        write(&twin.db, 0..50, seed);
        let id = remote.backup(&twin.db).unwrap().backup.id;
        expected.push((id, contents(&twin.db)));
    }
    for (id, state) in expected {
        assert_eq!(contents(&restored(&remote, Some(id)).db), state);
    }
}

#[test]
fn another_store_is_refused_before_anything_is_sent() {
    let bucket = Bucket::default();
    let ours = small_store();
    let theirs = small_store();
    bucket.remote().backup(&ours.db).unwrap();

    let before = bucket.objects("");
    assert_mentions(&error_text(bucket.remote().backup(&theirs.db)), "another store");
    assert_eq!(bucket.objects(""), before);
}

#[test]
fn pruning_keeps_what_either_rule_names_and_frees_the_rest() {
    let db = &small_store().db;
    let bucket = Bucket::default();
    let remote = bucket.remote();
    let keep = Retention::default();
    assert!(matches!(remote.prune(keep), Err(Error::NotAStore { .. })));

    bucket.put(&"backups/pieces/notes-0".into(), b"someone else's".into());
    for seed in 1..=8 {
        write(db, 0..200, seed);
        db.compact().unwrap();
        remote.backup(db).unwrap();
    }
    assert_eq!(remote.prune(keep.last(1).within(Duration::from_secs(3600))).unwrap().backups, []);
    assert_eq!(remote.prune(keep.last(3)).unwrap().backups.len(), 5);
    assert_eq!(ids(&remote), [6, 7, 8]);
    assert_all_sound(&remote);
    assert!(remote.prune(keep.last(0)).unwrap().bytes > 40_000);
    assert_eq!(contents(&restored(&remote, None).db), contents(db));

    let fresh = Bucket::default();
    fresh.remote().backup(db).unwrap();
    assert_eq!(bucket.objects("pieces").len(), fresh.objects("pieces").len() + 1);
    assert_eq!(bucket.objects("catalog").len(), 4);
    assert_eq!(remote.backup(db).unwrap().backup.id, 9);
}

#[test]
fn the_backups_of_a_release_restore_open_and_go_on() {
    let remote = Bucket::released().remote();
    assert_eq!(ids(&remote), [2, 3, 4]);
    let all = [("ada", "1852"), ("grace", "1906"), ("alan", "1912")];
    for id in 2..=4 {
        let mut expected = Contents::new();
        for (key, value) in &all[..id as usize - 1] {
            expected.insert((String::new(), (*key).into()), (*value).into());
        }
        assert_eq!(published(&remote, Some(id)), expected);
        assert_eq!(contents(&restored(&remote, Some(id)).db), expected);
    }

    let store = restored(&remote, None);
    store.db.put("edsger", "1930").unwrap();
    remote.backup(&store.db).unwrap();
    remote.prune(Retention::default().last(2)).unwrap();
    assert_eq!(ids(&remote), [4, 5]);
    assert_all_sound(&remote);
    assert_eq!(published(&remote, None), contents(&store.db));
}

#[test]
fn what_a_killed_restore_left_does_not_stop_the_next() {
    let series = Series::new(1);
    let remote = series.bucket.remote();
    let dir = tempdir().unwrap();

    let dying = remote.clone().on_progress(|at| assert!(at.done_bytes == 0, "killed"));
    let path = dir.path().to_owned();
    std::thread::spawn(move || dying.restore(None, path)).join().unwrap_err();
    assert!(dir.path().read_dir().unwrap().map(Result::unwrap).count() > 1);
    assert!(matches!(Options::default().create(false).open(&dir), Err(Error::NotAStore { .. })));

    remote.restore(None, &dir).unwrap();
    assert_eq!(contents(&Db::open(&dir).unwrap()), series.states[0]);
}

#[test]
fn a_restore_that_was_killed_before_its_last_rename_is_no_store_and_can_be_run_again() {
    let series = Series::new(1);
    let remote = series.bucket.remote();
    let dir = tempdir().unwrap();
    remote.restore(None, &dir).unwrap();
    std::fs::rename(dir.path().join("MANIFEST"), dir.path().join(".restoring-MANIFEST")).unwrap();

    let unfinished = "restore into it has not finished";
    assert_mentions(&error_text(Options::default().repair(&dir, tempdir().unwrap())), unfinished);
    assert_mentions(&error_text(Db::open(&dir)), unfinished);

    remote.restore(None, &dir).unwrap();
    assert_eq!(contents(&Db::open(&dir).unwrap()), series.states[0]);
}
