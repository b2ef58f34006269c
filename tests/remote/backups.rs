//! Backing up, listing, pruning and restoring, where the service works.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use skipstone::Error;
use skipstone::remote::Retention;

use super::service::{Bucket, Fate};
use super::*;

#[test]
fn each_backup_restores_as_it_was_made_beside_the_writer() {
    let ((dir, db), remote) = (small_store(), Bucket::default().remote());
    let reader = Options::default().read_only(true).open(&dir).unwrap();
    let (first, then) = (remote.backup(&reader).unwrap().backup, contents(&db));
    write(&db, 100..300, 1);
    db.compact().unwrap();
    let second = remote.backup(&db).unwrap().backup;
    assert_eq!(remote.backups().unwrap(), [first, second]);
    assert_eq!(contents(&restored(&remote, Some(1)).1), then);
    assert_eq!(contents(&restored(&remote, None).1), contents(&db));
    let message = remote.restore(Some(3), dir.path().join("new")).unwrap_err().to_string();
    assert!(message.contains("no backup 3"), "{message}");
    assert!(matches!(remote.restore(None, &dir), Err(Error::InvalidInput { .. })));
}

#[test]
fn only_what_is_new_is_sent() {
    let ((_dir, db), remote) = (small_store(), Bucket::default().remote());
    write(&db, 0..10_000, 1);
    let first = remote.backup(&db).unwrap();
    assert!(first.bytes > 1_000_000);
    assert_eq!(remote.backup(&db).unwrap().bytes, 0);
    (0..10_000).step_by(100).for_each(|number| db.put(key(number), noise(number, 100)).unwrap());
    assert!(remote.backup(&db).unwrap().bytes < first.bytes / 50);
}

#[test]
fn a_file_of_several_pieces_comes_back_whole_with_progress() {
    let ((_dir, db), seen) = (small_store(), Arc::new(Mutex::new(Vec::new())));
    let (value, log) = (noise(1, 17 << 20), seen.clone());
    let remote = Bucket::default().remote().on_progress(move |at| log.lock().unwrap().push(at));
    db.put("huge", &value).unwrap();
    let bytes = remote.backup(&db).unwrap().backup.bytes;
    let seen = std::mem::take(&mut *seen.lock().unwrap());
    assert!(seen.is_sorted_by_key(|at| at.done_bytes) && seen.len() > 5);
    assert_eq!(seen.last().map(|at| (at.done_bytes, at.total_bytes)), Some((bytes, bytes)));
    assert!(restored(&remote, None).1.get("huge").unwrap().unwrap() == value);
    assert!(remote.open(None, &Options::default()).unwrap().get("huge").unwrap().unwrap() == value);
}

#[test]
fn stores_restored_from_one_backup_do_not_mix_up_their_files() {
    let ((_dir, db), remote) = (small_store(), Bucket::default().remote());
    remote.backup(&db).unwrap();
    let twins = [1, 2].map(|seed| {
        let (dir, twin) = restored(&remote, Some(1));
        write(&twin, 0..50, seed);
        (remote.backup(&twin).unwrap().backup.id, contents(&twin), dir)
    });
    for (id, expected, _) in twins {
        assert_eq!(contents(&restored(&remote, Some(id)).1), expected);
    }
}

#[test]
fn another_store_is_refused_before_anything_is_sent() {
    let (bucket, ours, theirs) = (Bucket::default(), small_store(), small_store());
    bucket.remote().backup(&ours.1).unwrap();
    let before = bucket.objects("");
    let message = bucket.remote().backup(&theirs.1).unwrap_err().to_string();
    assert!(message.contains("another store"), "{message}");
    assert_eq!(bucket.objects(""), before);
}

#[test]
fn a_service_that_ignores_conditions_needs_the_promise_of_a_single_writer() {
    let ((_dir, db), bucket) = (small_store(), Bucket::default());
    let remote = bucket.service(|_| Fate::ConditionIgnored).remote();
    assert!(matches!(remote.backup(&db), Err(Error::NoConditionalPuts { .. })));
    assert_eq!(bucket.objects("pieces"), []);
    remote.clone().single_writer(true).backup(&db).unwrap();
    assert!(matches!(remote.prune(Retention::default()), Err(Error::NoConditionalPuts { .. })));
    assert_eq!(published(&remote, None), contents(&db));
}

#[test]
fn pruning_keeps_what_either_rule_names_and_frees_the_rest() {
    let ((_dir, db), bucket) = (small_store(), Bucket::default());
    let (remote, keep) = (bucket.remote(), Retention::default());
    assert!(matches!(remote.prune(keep), Err(Error::NotAStore { .. })));
    bucket.put(&"backups/pieces/notes-0".into(), b"someone else's".into());
    for seed in 1..=8 {
        write(&db, 0..200, seed);
        db.compact().unwrap();
        remote.backup(&db).unwrap();
    }
    assert_eq!(remote.prune(keep.last(1).within(Duration::from_secs(3600))).unwrap().backups, []);
    assert_eq!(remote.prune(keep.last(3)).unwrap().backups.len(), 5);
    assert_eq!(ids(&remote), [6, 7, 8]);
    restored(&remote, Some(6));
    assert!(remote.prune(keep.last(0)).unwrap().bytes > 40_000);
    assert_eq!(contents(&restored(&remote, None).1), contents(&db));

    let fresh = Bucket::default();
    fresh.remote().backup(&db).unwrap();
    assert_eq!(bucket.objects("pieces").len(), fresh.objects("pieces").len() + 1);
    assert_eq!(bucket.objects("catalog").len(), 4);
    assert_eq!(remote.backup(&db).unwrap().backup.id, 9);
}

#[test]
fn a_lost_or_changed_object_is_damage_and_a_new_backup_does_without_it() {
    let ((_dir, db), sound) = (small_store(), Bucket::default());
    sound.remote().backup(&db).unwrap();
    assert!(sound.remote().verify(None, &Options::default()).unwrap().damage.is_empty());
    for object in sound.objects("pieces") {
        let (bucket, parent) = (sound.copy(), tempdir().unwrap());
        let remote = bucket.remote();
        let require_damage = || {
            let error = remote.restore(None, parent.path().join("new")).unwrap_err();
            assert!(matches!(error, Error::Damaged { .. }), "{error}");
            assert!(error.to_string().contains(object.location.as_ref()), "{error}");
            assert_eq!(parent.path().read_dir().unwrap().count(), 0);
            assert!(!remote.verify(None, &Options::default()).unwrap().damage.is_empty());
        };
        bucket.put(&object.location, noise(0, object.size as usize));
        require_damage();
        bucket.delete(&object.location);
        require_damage();
        remote.backup(&db).unwrap();
        assert_eq!(published(&remote, None), contents(&db));
    }
}

#[test]
fn what_a_killed_restore_left_does_not_stop_the_next() {
    let ((_dir, db), remote, dir) = (small_store(), Bucket::default().remote(), tempdir().unwrap());
    remote.backup(&db).unwrap();
    let dying = remote.clone().on_progress(|at| assert!(at.done_bytes == 0, "killed"));
    let path = dir.path().to_owned();
    std::thread::spawn(move || dying.restore(None, path)).join().unwrap_err();
    assert!(dir.path().read_dir().unwrap().count() > 1);
    assert!(matches!(Options::default().create(false).open(&dir), Err(Error::NotAStore { .. })));
    remote.restore(None, &dir).unwrap();
    assert_eq!(contents(&Db::open(&dir).unwrap()), contents(&db));
}

#[test]
fn a_restore_that_was_killed_before_its_last_rename_is_no_store_and_can_be_run_again() {
    let ((_dir, db), remote, dir) = (small_store(), Bucket::default().remote(), tempdir().unwrap());
    remote.backup(&db).and_then(|_| remote.restore(None, &dir)).unwrap();
    std::fs::rename(dir.path().join("MANIFEST"), dir.path().join(".restoring-MANIFEST")).unwrap();
    let repaired = Options::default().repair(&dir, tempdir().unwrap()).map(drop);
    for error in [Db::open(&dir).unwrap_err(), repaired.unwrap_err()] {
        assert!(error.to_string().contains("restore into it has not finished"), "{error}");
    }
    remote.restore(None, &dir).unwrap();
    assert_eq!(contents(&Db::open(&dir).unwrap()), contents(&db));
}

#[test]
fn a_file_url_works_from_inside_an_async_program() {
    let ((_dir, db), place) = (small_store(), tempdir().unwrap());
    let url = url::Url::from_file_path(place.path().join("a b")).unwrap();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let remote = Remote::from_url(&url).unwrap();
        assert_eq!(remote.backups().unwrap(), []);
        remote.backup(&db).unwrap();
        assert_eq!(published(&remote, None), contents(&db));
    });
    assert!(place.path().join("a b/catalog").is_dir());
}

#[test]
fn a_bad_url_is_refused_without_repeating_its_secrets() {
    for url in ["s3://me:hunter2@b/p", "s3://b/p?sig=hunter2", "s3://me:hunter2@", "ftp://b", "dir"]
    {
        let error = Remote::from_url_with(url, [("", ""); 0]).unwrap_err();
        assert!(matches!(error, Error::InvalidInput { .. }));
        assert!(!error.to_string().contains("hunter2"), "{error}");
    }
}
