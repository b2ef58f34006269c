//! Backups in object stores, and reading them in place.

mod backups;
#[cfg(feature = "cli")]
mod commands;
mod faults;
mod in_place;
mod service;

use std::collections::BTreeMap;
use std::ops::Range;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use skipstone::remote::Remote;
use skipstone::{Bytes, Db, Options};
use tempfile::{TempDir, tempdir};

type Contents = BTreeMap<(String, Bytes), Bytes>;

fn key(number: u64) -> String {
    format!("key{number:08}")
}

/// Bytes that do not compress.
fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    StdRng::seed_from_u64(seed).fill_bytes(&mut noise);
    noise
}

/// Adds a table.
fn write(db: &Db, keys: Range<u64>, seed: u64) {
    keys.for_each(|number| db.put(key(number), noise(seed << 32 | number, 100)).unwrap());
    db.flush().unwrap();
}

/// A store with a table, a large value, a keyspace, and writes that are not flushed.
fn small_store() -> (TempDir, Db) {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    db.put("large", noise(0, 10_000)).unwrap();
    write(&db, 0..200, 0);
    db.keyspace("other").unwrap().put("unflushed", "value").unwrap();
    db.delete(key(7)).unwrap();
    (dir, db)
}

fn try_contents(db: &Db) -> skipstone::Result<Contents> {
    let mut contents = Contents::new();
    for name in db.keyspace_names().into_iter().chain([String::new()]) {
        let keyspace = if name.is_empty() { db.default_keyspace() } else { db.keyspace(&name)? };
        for entry in keyspace.iter() {
            let (key, value) = entry?;
            contents.insert((name.clone(), key), value);
        }
    }
    Ok(contents)
}

fn contents(db: &Db) -> Contents {
    try_contents(db).unwrap()
}

fn published(remote: &Remote, id: Option<u64>) -> Contents {
    contents(&remote.open(id, &Options::default()).unwrap())
}

fn restored(remote: &Remote, id: Option<u64>) -> (TempDir, Db) {
    let dir = tempdir().unwrap();
    remote.restore(id, &dir).unwrap();
    let db = Options::default().create(false).open(&dir).unwrap();
    assert!(db.verify().unwrap().damage.is_empty());
    (dir, db)
}

fn ids(remote: &Remote) -> Vec<u64> {
    remote.backups().unwrap().iter().map(|backup| backup.id).collect()
}
