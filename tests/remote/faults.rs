//! A fault, or another writer, at each request in turn.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use skipstone::remote::Retention;

use super::service::{Bucket, Fate, Service};
use super::*;

/// Runs `trial` with request 0, 1, 2 … until the service that it returns had no such request.
fn at_each_request(mut trial: impl FnMut(usize) -> Service) {
    let requests = (0..).find(|&at| trial(at).requests() <= at).unwrap();
    assert!(requests >= 5, "only {requests} requests");
}

fn once(at: usize, fate: Fate) -> impl Fn(usize) -> Fate {
    move |request| if request == at { fate } else { Fate::Served }
}

/// Two backups with no table in common, and a store that is back at the state of the first.
struct Scene {
    bucket: Bucket,
    db: Db,
    latest: Contents,
    _dir: TempDir,
}

impl Scene {
    fn new() -> Self {
        let ((_first_dir, first), bucket) = (small_store(), Bucket::default());
        bucket.remote().backup(&first).unwrap();
        write(&first, 0..200, 1);
        first.compact().unwrap();
        bucket.remote().backup(&first).unwrap();
        let (_dir, db) = restored(&bucket.remote(), Some(1));
        write(&db, 300..310, 2);
        Self { bucket, db, latest: contents(&first), _dir }
    }
}

fn require_all_sound(remote: &Remote) {
    for id in ids(remote) {
        let damage = remote.verify(Some(id), &Options::default()).unwrap().damage;
        assert!(damage.is_empty(), "backup {id}: {damage:?}");
    }
}

#[test]
fn one_fault_anywhere_is_retried() {
    let scene = Scene::new();
    for fate in [Fate::Refused, Fate::AnswerLost, Fate::ShortBody, Fate::WrongBody] {
        at_each_request(|at| {
            let (bucket, dir) = (scene.bucket.copy(), tempdir().unwrap());
            let service = bucket.service(once(at, fate));
            let remote = service.remote().retries(1);
            assert_eq!(remote.backup(&scene.db).unwrap().backup.id, 3);
            remote.prune(Retention::default()).unwrap();
            remote.restore(None, &dir).unwrap();
            assert_eq!(ids(&bucket.remote()), [3]);
            assert_eq!(contents(&Db::open(&dir).unwrap()), contents(&scene.db));
            service
        });
    }
}

#[test]
fn a_request_without_an_answer_times_out() {
    let remote = Bucket::default().service(|_| Fate::Unanswered).remote().retries(1);
    let message = remote.timeout(Duration::from_millis(1)).backups().unwrap_err().to_string();
    assert!(message.contains("no answer within 1ms"), "{message}");
}

#[test]
fn a_killed_backup_leaves_the_others_whole_and_is_not_sent_twice() {
    let scene = Scene::new();
    let stored = |bucket: &Bucket| bucket.objects("pieces").iter().map(|it| it.size).sum::<u64>();
    at_each_request(|at| {
        let bucket = scene.bucket.copy();
        let service = bucket.service(move |n| if n < at { Fate::Served } else { Fate::Refused });
        let (outcome, remote) = (service.remote().backup(&scene.db), bucket.remote());
        assert!(outcome.is_err() || ids(&remote) == [1, 2, 3]);
        require_all_sound(&remote);
        // A copy, which no request that is still on its way can reach.
        let bucket = bucket.copy();
        let before = stored(&bucket);
        assert_eq!(bucket.remote().backup(&scene.db).unwrap().bytes, stored(&bucket) - before);
        assert_eq!(published(&bucket.remote(), None), contents(&scene.db));
        service
    });
}

#[test]
fn a_killed_prune_is_finished_by_the_next() {
    let (scene, keep) = (Scene::new(), Retention::default());
    let whole = scene.bucket.copy();
    whole.remote().prune(keep).unwrap();
    at_each_request(|at| {
        let bucket = scene.bucket.copy();
        let service = bucket.service(move |n| if n < at { Fate::Served } else { Fate::Refused });
        assert_eq!(service.remote().prune(keep).is_ok(), service.requests() <= at);
        require_all_sound(&bucket.remote());
        bucket.remote().prune(keep).unwrap();
        assert_eq!(bucket.objects("pieces"), whole.objects("pieces"));
        service
    });
}

#[test]
fn a_failed_restore_leaves_nothing() {
    let scene = Scene::new();
    at_each_request(|at| {
        let (service, dir) = (scene.bucket.service(once(at, Fate::Refused)), tempdir().unwrap());
        match service.remote().restore(None, &dir) {
            Ok(_) => assert_eq!(contents(&Db::open(&dir).unwrap()), scene.latest),
            Err(_) => assert_eq!(dir.path().read_dir().unwrap().count(), 0),
        }
        service
    });
}

/// A service at whose request `at` all of `other` happens first.
fn beside(bucket: &Bucket, at: usize, other: impl Fn(Remote) + Send + Sync + 'static) -> Service {
    let (same, turn) = (bucket.clone(), Arc::new(Mutex::new(())));
    bucket.service(move |request| {
        let _turn = turn.lock().unwrap();
        if request == at {
            other(same.remote());
        }
        Fate::Served
    })
}

#[test]
fn writers_beside_a_backup_damage_nothing() {
    let scene = Scene::new();
    // Six backups also clear away the catalog whose number the slow writer is about to take.
    for backups in [0, 1, 6] {
        at_each_request(|at| {
            let (bucket, (dir, twin)) =
                (scene.bucket.copy(), restored(&scene.bucket.remote(), None));
            let service = beside(&bucket, at, move |remote| {
                (0..backups).for_each(|_| _ = remote.backup(&twin).unwrap());
                remote.prune(Retention::default().last(backups + 1)).unwrap();
                assert!(dir.path().exists());
            });
            let backup = service.remote().backup(&scene.db).unwrap().backup;
            require_all_sound(&bucket.remote());
            assert_eq!(published(&bucket.remote(), Some(backup.id)), contents(&scene.db));
            service
        });
    }
}

#[test]
fn writers_beside_a_prune_lose_nothing() {
    let scene = Scene::new();
    for prunes_too in [false, true] {
        at_each_request(|at| {
            let (bucket, db) = (scene.bucket.copy(), scene.db.clone());
            let service = beside(&bucket, at, move |remote| {
                remote.backup(&db).unwrap();
                prunes_too.then(|| remote.prune(Retention::default()).unwrap());
            });
            service.remote().prune(Retention::default()).unwrap();
            require_all_sound(&bucket.remote());
            let expected =
                if service.requests() > at { contents(&scene.db) } else { scene.latest.clone() };
            assert_eq!(published(&bucket.remote(), None), expected);
            service
        });
    }
}

#[test]
fn of_two_stores_that_start_at_one_url_exactly_one_gets_it() {
    let (ours, theirs) = (small_store(), small_store());
    theirs.1.put("whose", "theirs").unwrap();
    at_each_request(|at| {
        let (bucket, db) = (Bucket::default(), theirs.1.clone());
        let service = beside(&bucket, at, move |remote| drop(remote.backup(&db)));
        let winner = if service.remote().backup(&ours.1).is_ok() { &ours.1 } else { &theirs.1 };
        assert_eq!(ids(&bucket.remote()), [1]);
        assert_eq!(published(&bucket.remote(), None), contents(winner));
        service
    });
}

#[test]
fn a_fault_while_reading_in_place_gives_an_error_and_never_a_wrong_answer() {
    let scene = Scene::new();
    let keys = [key(3), key(150), "large".into()];
    let expected = keys.clone().map(|key| Some(scene.latest[&(String::new(), key.into())].clone()));
    let read = |db: &Db| {
        assert_eq!(db.get(&keys[0])?, expected[0]);
        assert_eq!(db.get_many(&keys)?, expected);
        try_contents(db).map(|found| assert_eq!(found, scene.latest))
    };
    for fate in [Fate::Refused, Fate::ShortBody, Fate::WrongBody] {
        at_each_request(|at| {
            let service = scene.bucket.service(once(at, fate));
            if let Ok(db) = service.remote().open(None, &Options::default().cache_bytes(0)) {
                // The fault leaves nothing behind that would fail the same reads again.
                read(&db).or_else(|_| read(&db)).unwrap();
            }
            service
        });
    }
}
