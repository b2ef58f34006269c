//! Another backup or prune runs, at each request in turn.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use skipstone::remote::{Remote, Retention};
use skipstone::{Db, Error, Options};

use crate::support::bucket::{Bucket, Harm};
use crate::support::scene::*;
use crate::support::service::{Fate, Method};
use crate::support::stores::*;

#[test]
fn writers_beside_a_backup_damage_nothing() {
    let scene = Scene::new();
    let twin = restored(&scene.bucket.remote(), None);
    // Six backups also clear away the catalog whose number the slow writer is about to take.
    for backups in [0, 1, 6] {
        at_each_request(|at| {
            let bucket = scene.bucket.copy();
            let twin = twin.db.clone();
            let service = beside(&bucket, at, move |bucket| {
                for _ in 0..backups {
                    bucket.remote().backup(&twin).unwrap();
                }
                bucket.remote().prune(Retention::default().last(backups + 1)).unwrap();
            });
            let backup = service.remote().backup(&scene.store.db).unwrap().backup;
            assert_all_sound(&bucket.remote());
            assert_eq!(published(&bucket.remote(), Some(backup.id)), contents(&scene.store.db));
            service
        });
    }
}

/// Runs `back_up` while a write and a whole other backup happen, at each request in turn.
fn assert_newest_state_is_latest(db: &Db, back_up: impl Fn(&Remote)) {
    at_each_request(|at| {
        let bucket = Bucket::default();
        db.delete("newer").unwrap();
        let same_db = db.clone();
        let service = beside(&bucket, at, move |bucket| {
            same_db.put("newer", "value").unwrap();
            bucket.remote().backup(&same_db).unwrap();
        });
        back_up(&service.remote());
        assert!(published(&bucket.remote(), None) == contents(db), "at request {at}");
        service
    });
}

#[test]
fn a_backup_that_is_overtaken_does_not_make_an_older_state_the_latest() {
    let Store { db, dir } = &small_store();
    assert_newest_state_is_latest(db, |remote| {
        remote.backup(db).unwrap();
    });
    assert_newest_state_is_latest(db, |remote| {
        remote.backup_dir(dir, &Options::default()).unwrap();
    });
    assert_newest_state_is_latest(db, |remote| {
        remote.backup(&Options::default().read_only(true).open(dir).unwrap()).unwrap();
    });
}

#[test]
fn a_read_only_handle_is_backed_up_as_it_is_only_while_no_backup_is_ahead_of_it() {
    let changes: [fn(&Db); 3] = [
        |db| db.put("newer", "value").unwrap(),
        |db| write(db, 0..10, 1),
        |db| assert!(db.drop_keyspace("other").unwrap()),
    ];
    for change in changes {
        let Store { db, dir } = &small_store();
        let bucket = Bucket::default();
        let remote = bucket.remote();
        remote.backup(db).unwrap();
        let reader = Options::default().read_only(true).open(dir).unwrap();
        change(db);

        remote.backup(&reader).unwrap();
        assert!(published(&remote, None) == contents(&reader));
        assert!(contents(&reader) != contents(db));

        remote.backup(db).unwrap();
        let with_that_backup_hidden = bucket.copy();
        damage_both_copies_of_the_catalog(&with_that_backup_hidden);
        for remote in [remote, with_that_backup_hidden.remote()] {
            remote.backup(&reader).unwrap();
            assert!(published(&remote, None) == contents(db));
        }
    }
}

#[test]
fn a_store_that_has_gone_back_to_an_older_state_can_make_the_latest_backup() {
    let series = Series::new(3);
    let Store { db, dir } = &restored(&series.bucket.remote(), Some(1));
    let reader = Options::default().read_only(true).open(dir).unwrap();
    for handle in [db, &reader] {
        let remote = series.bucket.copy().remote();
        assert_eq!(remote.backup(handle).unwrap().backup.id, 4);
        assert_eq!(published(&remote, None), series.states[0]);
    }

    // So can an older backup that is read in place.
    let remote = series.bucket.remote();
    remote.backup(&remote.open(Some(2), &Options::default()).unwrap()).unwrap();
    assert_eq!(published(&remote, None), series.states[1]);
}

#[test]
fn writers_beside_a_prune_lose_nothing() {
    let scene = Scene::new();
    for prunes_too in [false, true] {
        at_each_request(|at| {
            let bucket = scene.bucket.copy();
            let db = scene.store.db.clone();
            let service = beside(&bucket, at, move |bucket| {
                bucket.remote().backup(&db).unwrap();
                if prunes_too {
                    bucket.remote().prune(Retention::default()).unwrap();
                }
            });
            service.remote().prune(Retention::default()).unwrap();
            assert_all_sound(&bucket.remote());

            let has_happened = service.requests() > at;
            let latest = if has_happened { &contents(&scene.store.db) } else { &scene.latest };
            assert_eq!(&published(&bucket.remote(), None), latest);
            service
        });
    }
}

#[test]
fn a_prune_that_removes_no_backup_spares_what_a_running_backup_has_sent() {
    let scene = Scene::new();
    let bucket = scene.bucket.clone();
    let has_pruned = AtomicBool::new(false);
    let service = scene.bucket.service(move |request| {
        let is_commit = request.method == Method::Put && request.is_in("catalog");
        if is_commit && !has_pruned.swap(true, SeqCst) {
            assert_eq!(bucket.remote().prune(Retention::default().last(2)).unwrap().bytes, 0);
        }
        Fate::Served
    });
    service.remote().backup(&scene.store.db).unwrap();
    assert_all_sound(&scene.bucket.remote());
}

fn damage_both_copies_of_the_catalog(bucket: &Bucket) {
    for catalog in bucket.paths("catalog").iter().rev().take(2) {
        bucket.harm(catalog, Harm::BitFlipped);
    }
}

#[test]
fn a_backup_uses_no_piece_that_a_prune_may_still_delete() {
    let scene = Scene::new();
    let deletions_are_late = scene.bucket.service(|request| match request.method {
        Method::Delete => Fate::Refused,
        _ => Fate::Served,
    });
    deletions_are_late.remote().prune(Retention::default()).unwrap_err();

    let finished = scene.bucket.copy();
    finished.remote().prune(Retention::default()).unwrap();
    let mut doomed = scene.bucket.paths("pieces");
    doomed.retain(|piece| !finished.paths("pieces").contains(piece));
    assert!(!doomed.is_empty());

    // It holds even if the backup cannot learn of the prune.
    let without_the_prunes_catalog = scene.bucket.copy();
    damage_both_copies_of_the_catalog(&without_the_prunes_catalog);
    for bucket in [&scene.bucket, &without_the_prunes_catalog] {
        bucket.remote().backup(&scene.store.db).unwrap();
        for piece in &doomed {
            bucket.harm(piece, Harm::Deleted);
        }
        assert_eq!(published(&bucket.remote(), None), contents(&scene.store.db));
    }
}

#[test]
fn a_prune_does_not_cover_up_a_catalog_that_is_lost_beside_it() {
    let series = Series::new(2);
    at_each_request(|at| {
        let bucket = series.bucket.copy();
        let db = series.store.db.clone();
        let service = beside(&bucket, at, move |bucket| {
            bucket.remote().backup(&db).unwrap();
            damage_both_copies_of_the_catalog(bucket);
        });
        let outcome = service.remote().prune(Retention::default());
        assert!(matches!(outcome, Ok(_) | Err(Error::Damaged { .. })), "{outcome:?}");

        if service.requests() > at {
            assert_mentions(&error_text(bucket.remote().backups()), "may not be the latest");
        }
        service
    });
}

#[test]
fn of_two_stores_that_start_at_one_url_exactly_one_gets_it() {
    let ours = small_store();
    let theirs = small_store();
    theirs.db.put("whose", "theirs").unwrap();
    at_each_request(|at| {
        let bucket = Bucket::default();
        let their_db = theirs.db.clone();
        let service = beside(&bucket, at, move |bucket| {
            if let Err(error) = bucket.remote().backup(&their_db) {
                assert_mentions(&error.to_string(), "another store");
            }
        });
        let winner = match service.remote().backup(&ours.db) {
            Ok(_) => &ours.db,
            Err(error) => {
                assert_mentions(&error.to_string(), "another store");
                &theirs.db
            }
        };
        assert_eq!(ids(&bucket.remote()), [1]);
        assert_eq!(published(&bucket.remote(), None), contents(winner));
        service
    });
}
