//! Stores to back up, and what they and their backups hold.

use std::collections::BTreeMap;
use std::ops::Range;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use skipstone::remote::Remote;
use skipstone::{Bytes, Db, Options};
use tempfile::{TempDir, tempdir};

/// Each value, by the name of its keyspace and its key.
pub type Contents = BTreeMap<(String, Bytes), Bytes>;

/// An open store in a directory that goes with it.
pub struct Store {
    pub db: Db,
    pub dir: TempDir,
}

pub fn key(number: u64) -> String {
    format!("key{number:08}")
}

/// Bytes that do not compress.
pub fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    StdRng::seed_from_u64(seed).fill_bytes(&mut noise);
    noise
}

/// Adds a table.
pub fn write(db: &Db, keys: Range<u64>, seed: u64) {
    for number in keys {
        db.put(key(number), noise(seed << 32 | number, 100)).unwrap();
    }
    db.flush().unwrap();
}

/// Adds 7.5 MB of entries so small that their filters take 3% of that, and lets it all settle.
pub fn write_small_entries(db: &Db) {
    for (number, value) in noise(0, 200_000 * 32).chunks(32).enumerate() {
        db.put(format!("{number:016}"), value).unwrap();
    }
    db.flush().unwrap();
    db.wait_idle().unwrap();
}

/// A store with a table, a large value, a keyspace, and writes that are not flushed.
pub fn small_store() -> Store {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    db.put("large", noise(0, 10_000)).unwrap();
    write(&db, 0..200, 0);
    db.keyspace("other").unwrap().put("unflushed", "value").unwrap();
    db.delete(key(7)).unwrap();
    Store { db, dir }
}

pub fn try_contents(db: &Db) -> skipstone::Result<Contents> {
    let mut keyspaces = vec![(String::new(), db.default_keyspace())];
    for name in db.keyspace_names() {
        let keyspace = db.keyspace(&name)?;
        keyspaces.push((name, keyspace));
    }

    let mut contents = Contents::new();
    for (name, keyspace) in keyspaces {
        for entry in keyspace.iter() {
            let (key, value) = entry?;
            contents.insert((name.clone(), key), value);
        }
    }
    Ok(contents)
}

pub fn contents(db: &Db) -> Contents {
    try_contents(db).unwrap()
}

/// What a backup holds, read in place.
pub fn published(remote: &Remote, id: Option<u64>) -> Contents {
    contents(&remote.open(id, &Options::default()).unwrap())
}

pub fn try_restored(remote: &Remote, id: Option<u64>) -> skipstone::Result<Store> {
    let dir = tempdir().unwrap();
    remote.restore(id, &dir)?;

    // A restore that succeeds must have made a sound store.
    let db = Options::default().create(false).open(&dir).unwrap();
    assert!(db.verify().unwrap().damage.is_empty());
    Ok(Store { db, dir })
}

pub fn restored(remote: &Remote, id: Option<u64>) -> Store {
    try_restored(remote, id).unwrap()
}

pub fn ids(remote: &Remote) -> Vec<u64> {
    remote.backups().unwrap().iter().map(|backup| backup.id).collect()
}

/// The text of the error that `outcome` must be.
pub fn error_text<T>(outcome: skipstone::Result<T>) -> String {
    outcome.err().expect("the call should fail").to_string()
}

#[track_caller]
pub fn assert_mentions(text: &str, expected: &str) {
    assert!(text.contains(expected), "{expected:?} is not in {text:?}");
}
