//! Files written at format version 2, which every later release must read.
//!
//! `write_golden_files` made them. Once released they are never written again.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use skipstone::filter::CustomFilter;
use skipstone::table::{Table, TableOptions};
use skipstone::{Bytes, Compression, Db, FilterPolicy, KeyspaceOptions, PrefixRule, WriteBatch};
use tempfile::tempdir;

use crate::golden::{Entries, WRITTEN_AT, at, collect, copy_store};
use crate::{absent_key, key};

/// Each keyspace's entries, an hour after they were written.
type Contents = BTreeMap<&'static str, Entries>;

fn testdata(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/v2").join(name)
}

/// Lists the keys' first bytes. It can also copy a store, as a kill would leave it, while the store
/// writes its twelfth table from then.
struct Initials(Mutex<Option<PendingCopy>>);

struct PendingCopy {
    store: PathBuf,
    tables: u32,
}

static INITIALS: Initials = Initials(Mutex::new(None));

impl CustomFilter for Initials {
    fn name(&self) -> &str {
        "initials-1"
    }

    fn build(&self, keys: &[&[u8]], _: f64) -> Vec<u8> {
        if let Some(PendingCopy { store, tables }) = &mut *self.0.lock().unwrap() {
            *tables += 1;
            if *tables == 12 {
                copy_store(store, &testdata("half-merged-store"));
            }
        }
        let mut initials: Vec<_> = keys.iter().map(|key| key[0]).collect();
        initials.dedup();
        initials
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        key.first().is_some_and(|initial| filter.contains(initial))
    }
}

fn policy_of(keyspace: &str) -> FilterPolicy {
    match keyspace {
        "rows/é" => FilterPolicy::ribbon(10.0).prefix_rule(PrefixRule::EveryDelimiter(b'/')),
        "ranges" => FilterPolicy::bloom(10.0).range_filter(10.0),
        _ => FilterPolicy::custom(&INITIALS, 10.0),
    }
}

/// Records that a dictionary compresses, and now and then a large value.
fn entry(number: u64, round: u64) -> (Bytes, Bytes) {
    let record =
        format!(r#"{{"id":"{}","round":{round},"plan":"free","active":true}}"#, key(number));
    let value = match number % 200 {
        _ if number == 7 => record.repeat(5000),
        0..=3 => record.repeat(80),
        4 => (0..300).map(|part| key(number + part)).collect(),
        _ => record,
    };
    (format!("{}/a/b", key(number)).into(), value.into())
}

/// Writes one round to every keyspace, in one batch, or with no store only notes what it leaves.
fn round(db: Option<&Db>, round: u64, contents: &mut Contents) {
    let mut batch = WriteBatch::new();
    for name in ["own", "ranges", "rows/é"] {
        let expected = contents.entry(name).or_default();
        let keyspace = db.map(|db| db.keyspace(name).unwrap());
        let mut batch = keyspace.as_ref().map(|keyspace| batch.keyspace(keyspace));

        let deleted = format!("{round}0")..format!("{round}8");
        expected.retain(|key, _| !deleted.contains(&String::from_utf8_lossy(key).into_owned()));
        if let Some(batch) = &mut batch {
            batch.delete_range(deleted);
        }

        for number in [0..800, 400..600, 590..606][round as usize].clone() {
            let (key, value) = entry(number, round);
            let choice = (number + round) % 10;
            if let Some(batch) = &mut batch {
                match choice {
                    1 => batch.delete(&key),
                    2 => batch.put_with_ttl(&key, &value, Duration::from_secs(3599)),
                    3 => batch.put_with_ttl(&key, &value, Duration::from_secs(3601)),
                    _ => batch.put(&key, &value),
                }
            }

            let is_gone = matches!(choice, 1 | 2);
            if is_gone {
                expected.remove(&key);
            } else {
                expected.insert(key, value);
            }
        }
    }

    if let Some(db) = db {
        db.write(batch).unwrap();
    }
}

/// Enough keys that their filter's hashes are narrowed.
fn many_keys() -> impl Iterator<Item = [u8; 4]> {
    (0..33_000u32).map(|number| (2 * number).to_be_bytes())
}

#[test]
#[ignore = "writes testdata/v2, if it is not there"]
fn write_golden_files() {
    if testdata("").exists() {
        return;
    }
    let dir = tempdir().unwrap();
    let contents = &mut Contents::new();
    let db = at(WRITTEN_AT).compression(Compression::Lz4).open(&dir).unwrap();
    for name in ["own", "ranges", "rows/é"] {
        let compression = if name == "own" { Compression::None } else { Compression::Lz4 };
        let options = KeyspaceOptions::default().filter(policy_of(name)).compression(compression);
        let large_value_bytes = if name == "own" { 100_000 } else { 4096 };
        db.keyspace_with(name, options.large_value_bytes(large_value_bytes)).unwrap();
    }
    for number in 0..2 {
        round(Some(&db), number, contents);
        db.flush().unwrap();
    }
    db.close().unwrap();

    let copy = tempdir().unwrap();
    copy_store(dir.path(), copy.path());
    let db = at(WRITTEN_AT).memtable_bytes(4096).open(&copy).unwrap();
    *INITIALS.0.lock().unwrap() = Some(PendingCopy { store: copy.path().into(), tables: 0 });
    let options = KeyspaceOptions::default().filter(policy_of("own"));
    db.keyspace_with("own", options).unwrap().compact().unwrap();

    let db = at(WRITTEN_AT).open(&dir).unwrap();
    db.keyspace("dropped").unwrap().put("key", "value").unwrap();
    db.drop_keyspace("dropped").unwrap();
    round(Some(&db), 2, contents);
    // So many syncs leave zeros at the end of the log.
    for _ in 0..10 {
        db.put("synced", "").unwrap();
        db.sync().unwrap();
    }
    copy_store(dir.path(), &testdata("killed-store"));

    let mut writer = TableOptions::default().create(testdata("many-keys.sst")).unwrap();
    for key in many_keys() {
        writer.put(key, "").unwrap();
    }
    writer.finish().unwrap();
}

#[test]
fn version_2_stores_open_whole() {
    for (store, rounds) in [("half-merged-store", 2), ("killed-store", 3)] {
        let dir = tempdir().unwrap();
        let mut contents = Contents::new();
        for number in 0..rounds {
            round(None, number, &mut contents);
        }

        let check = |db: &Db| {
            assert!(db.keyspace_names().iter().eq(contents.keys()));
            assert_eq!(
                db.iter().collect::<Result<Vec<_>, _>>().unwrap().len(),
                rounds as usize - 2
            );
            for (name, expected) in &contents {
                let keyspace = db.keyspace(name).unwrap();
                assert_eq!(keyspace.filter_policy(), policy_of(name));
                assert!(collect(keyspace.iter()) == *expected, "{name} of {store}");
                for (key, _) in (0..800).map(|number| entry(number, 0)) {
                    assert_eq!(keyspace.get(&key).unwrap().as_ref(), expected.get(&key));
                }
            }
            assert!(db.verify().unwrap().damage.is_empty());
        };
        copy_store(&testdata(store), dir.path());
        // The custom filter is known to this handle, and not to the next.
        check(&at(WRITTEN_AT + 3600).filter(policy_of("own")).read_only(true).open(&dir).unwrap());
        let db = at(WRITTEN_AT + 3600).open(&dir).unwrap();
        check(&db);
        db.compact().unwrap();
        check(&db);
    }
}

#[test]
fn version_2_filters_still_skip_reads() {
    let db = at(WRITTEN_AT).read_only(true).open(testdata("killed-store")).unwrap();
    for (name, suffix) in [("ranges", ""), ("rows/é", "/a/")] {
        let keyspace = db.keyspace(name).unwrap();
        assert!((0..1000).all(|row| keyspace.prefix(absent_key(row) + suffix).next().is_none()));
        assert!(keyspace.stats().disk_reads < 100, "{name}: {:?}", keyspace.stats());
    }
    let table = Table::open(testdata("many-keys.sst")).unwrap();
    assert!((0..1000u32).all(|number| !table.contains((64 * number + 1).to_be_bytes()).unwrap()));
    assert!(table.stats().disk_reads < 25);
    assert!(many_keys().all(|key| table.contains(key).unwrap()));
}
