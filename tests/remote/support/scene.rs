//! Backups to start from, and ways to put an event at each request in turn.

use std::sync::Mutex;

use skipstone::Options;
use skipstone::remote::Remote;
use skipstone::remote::object_store::path::Path;

use super::bucket::Bucket;
use super::service::{Fate, Request, Service};
use super::stores::*;

/// Two backups with no table in common, and a store that has gone on from the first.
pub struct Scene {
    pub bucket: Bucket,
    pub store: Store,
    /// What the second backup holds.
    pub latest: Contents,
}

impl Scene {
    pub fn new() -> Self {
        let bucket = Bucket::default();
        let original = small_store();
        bucket.remote().backup(&original.db).unwrap();
        write(&original.db, 0..200, 1);
        original.db.compact().unwrap();
        bucket.remote().backup(&original.db).unwrap();

        let store = restored(&bucket.remote(), Some(1));
        write(&store.db, 300..310, 2);
        Self { bucket, store, latest: contents(&original.db) }
    }
}

/// Backups 1, 2, 3 … of one store. Each has a table more than the one before, so some pieces are
/// in all of them, some in the later ones, and some in one alone.
pub struct Series {
    pub bucket: Bucket,
    pub store: Store,
    /// What each backup holds, oldest first.
    pub states: Vec<Contents>,
    /// The pieces that each backup added, oldest first.
    pub added: Vec<Vec<Path>>,
}

impl Series {
    pub fn new(backups: u64) -> Self {
        let bucket = Bucket::default();
        let dir = tempfile::tempdir().unwrap();
        let db = skipstone::Db::open(&dir).unwrap();
        let mut states = Vec::new();
        let mut added = Vec::new();
        for id in 1..=backups {
            let before = bucket.paths("pieces");
            write(&db, id * 10..id * 10 + 10, id);
            bucket.remote().backup(&db).unwrap();

            let mut pieces = bucket.paths("pieces");
            pieces.retain(|piece| !before.contains(piece));
            added.push(pieces);
            states.push(contents(&db));
        }
        Self { bucket, store: Store { db, dir }, states, added }
    }

    /// The piece with the table that backup `id` added.
    pub fn table_of(&self, id: usize) -> Path {
        let mut pieces = self.bucket.objects("pieces");
        pieces.retain(|piece| self.added[id - 1].contains(&piece.location));
        pieces.into_iter().max_by_key(|piece| piece.size).unwrap().location
    }

    /// The ids of the backups that can be restored from `bucket`. None may hold a wrong state,
    /// and no older one may pass for the latest.
    pub fn restorable(&self, bucket: &Bucket) -> Vec<u64> {
        let remote = bucket.remote();
        if let Ok(latest) = try_restored(&remote, None) {
            assert!(Some(&contents(&latest.db)) == self.states.last(), "an older state is latest");
        }

        let mut ids = Vec::new();
        for (id, state) in (1..).zip(&self.states) {
            if let Ok(store) = try_restored(&remote, Some(id)) {
                assert!(contents(&store.db) == *state, "backup {id} holds another state");
                ids.push(id);
            }
        }
        ids
    }
}

/// Runs `trial` with request 0, 1, 2 … until the service that it returns had no such request.
pub fn at_each_request(mut trial: impl FnMut(usize) -> Service) {
    let mut at = 0;
    while trial(at).requests() > at {
        at += 1;
    }
    assert!(at >= 5, "only {at} requests");
}

/// Gives `fate` to request `at` alone.
pub fn once(at: usize, fate: Fate) -> impl Fn(&Request) -> Fate {
    move |request| if request.number == at { fate } else { Fate::Served }
}

/// To the service, this looks like a client that is killed before request `at`.
pub fn refused_from(at: usize) -> impl Fn(&Request) -> Fate {
    move |request| if request.number < at { Fate::Served } else { Fate::Refused }
}

/// A service at whose request `at` all of `event` happens first.
pub fn beside(
    bucket: &Bucket,
    at: usize,
    event: impl Fn(&Bucket) + Send + Sync + 'static,
) -> Service {
    let same_bucket = bucket.clone();
    let one_at_a_time = Mutex::new(());
    bucket.service(move |request| {
        let _guard = one_at_a_time.lock().unwrap();
        if request.number == at {
            event(&same_bucket);
        }
        Fate::Served
    })
}

pub fn assert_all_sound(remote: &Remote) {
    let ids = ids(remote);
    assert!(!ids.is_empty());
    for id in ids {
        let damage = remote.verify(Some(id), &Options::default()).unwrap().damage;
        assert!(damage.is_empty(), "backup {id}: {damage:?}");
    }
}
