//! A request fails, at each point in turn.

use std::time::Duration;

use skipstone::remote::Retention;
use skipstone::{Db, Options};
use tempfile::tempdir;

use crate::support::bucket::{Bucket, Harm};
use crate::support::scene::*;
use crate::support::service::Fate;
use crate::support::stores::*;

#[test]
fn one_fault_anywhere_is_retried() {
    let scene = Scene::new();
    for fate in [Fate::Refused, Fate::AnswerLost, Fate::ShortBody, Fate::WrongBody] {
        at_each_request(|at| {
            let bucket = scene.bucket.copy();
            let service = bucket.service(once(at, fate));
            let remote = service.remote().retries(1);
            assert_eq!(remote.backup(&scene.store.db).unwrap().backup.id, 3);
            remote.prune(Retention::default()).unwrap();
            assert_eq!(contents(&restored(&remote, None).db), contents(&scene.store.db));
            assert_eq!(ids(&bucket.remote()), [3]);
            service
        });
    }
}

#[test]
fn a_request_without_an_answer_times_out() {
    let remote = Bucket::default().service(|_| Fate::Unanswered).remote();
    let remote = remote.retries(1).timeout(Duration::from_millis(1));
    assert_mentions(&error_text(remote.backups()), "no answer within 1ms");
}

#[test]
fn a_backup_and_a_restore_end_on_a_slow_link() {
    let db = &small_store().db;
    for seed in 0..8 {
        let keyspace = db.keyspace(format!("keyspace{seed}")).unwrap();
        keyspace.put("value", noise(seed, 256 << 10)).unwrap();
    }
    // Each of the eight takes the link for 32 ms or more, so none can arrive in time at first.
    let service = Bucket::default().service(|_| Fate::Slow);
    let connect = || service.remote().retries(10).timeout(Duration::from_millis(20));
    connect().backup(db).unwrap();
    assert!(contents(&restored(&connect(), None).db) == contents(db));
}

fn stored_bytes(bucket: &Bucket) -> u64 {
    bucket.objects("pieces").iter().map(|piece| piece.size).sum()
}

#[test]
fn a_killed_backup_leaves_the_others_whole_and_is_not_sent_twice() {
    let scene = Scene::new();
    let db = &scene.store.db;
    at_each_request(|at| {
        let bucket = scene.bucket.copy();
        let service = bucket.service(refused_from(at));
        let outcome = service.remote().backup(db);
        assert_all_sound(&bucket.remote());
        if outcome.is_ok() {
            // A backup that was reported as made survives the loss of a catalog.
            let harmed = bucket.copy();
            harmed.harm(&harmed.newest_catalog(), Harm::Deleted);
            assert_eq!(ids(&harmed.remote()), [1, 2, 3]);
        }

        // A copy, which no request that is still on its way can reach.
        let bucket = bucket.copy();
        let before = stored_bytes(&bucket);
        assert_eq!(bucket.remote().backup(db).unwrap().bytes, stored_bytes(&bucket) - before);
        assert_eq!(published(&bucket.remote(), None), contents(db));
        service
    });
}

#[test]
fn a_killed_prune_is_finished_by_the_next() {
    let scene = Scene::new();
    let keep = Retention::default();
    let uninterrupted = scene.bucket.copy();
    uninterrupted.remote().prune(keep).unwrap();

    at_each_request(|at| {
        let bucket = scene.bucket.copy();
        let service = bucket.service(refused_from(at));
        assert_eq!(service.remote().prune(keep).is_ok(), service.requests() <= at);
        assert_all_sound(&bucket.remote());

        bucket.remote().prune(keep).unwrap();
        assert_eq!(bucket.objects("pieces"), uninterrupted.objects("pieces"));
        service
    });
}

#[test]
fn a_failed_request_makes_no_prune_overlook_damage() {
    let series = Series::new(2);
    series.bucket.harm(&series.table_of(2), Harm::BitFlipped);
    for fate in [Fate::Refused, Fate::WrongBody] {
        at_each_request(|at| {
            let service = series.bucket.service(once(at, fate));
            service.remote().prune(Retention::default()).unwrap_err();
            assert_eq!(series.restorable(&series.bucket), [1]);
            service
        });
    }
}

#[test]
fn a_failed_restore_leaves_nothing() {
    let scene = Scene::new();
    for fate in [Fate::Refused, Fate::ShortBody, Fate::WrongBody] {
        at_each_request(|at| {
            let service = scene.bucket.service(once(at, fate));
            let dir = tempdir().unwrap();
            match service.remote().restore(None, &dir) {
                Ok(_) => assert_eq!(contents(&Db::open(&dir).unwrap()), scene.latest),
                Err(_) => assert!(dir.path().read_dir().unwrap().next().is_none()),
            }
            service
        });
    }
}

#[test]
fn a_fault_while_reading_in_place_gives_an_error_and_never_a_wrong_answer() {
    let scene = Scene::new();
    let keys = [key(3), key(150), "large".into()];
    let expected = keys.clone().map(|key| Some(scene.latest[&(String::new(), key.into())].clone()));
    let read = |db: &Db| -> skipstone::Result<()> {
        assert_eq!(db.get(&keys[0])?, expected[0]);
        assert_eq!(db.get_many(&keys)?, expected);
        assert_eq!(try_contents(db)?, scene.latest);
        Ok(())
    };

    for fate in [Fate::Refused, Fate::ShortBody, Fate::WrongBody] {
        at_each_request(|at| {
            let service = scene.bucket.service(once(at, fate));
            let open = || service.remote().open(None, &Options::default().cache_bytes(0));
            // The fault leaves nothing behind that would fail the same call again.
            let db = open().or_else(|_| open()).unwrap();
            read(&db).or_else(|_| read(&db)).unwrap();
            service
        });
    }
}
