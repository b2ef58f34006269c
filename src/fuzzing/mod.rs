//! Entry points for the fuzz targets in `tests/fuzz`. In such a build every checksum passes.
//!
//! Each takes the bytes of one file. Any error will do; a panic, a hang or a huge allocation
//! is a finding.

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, UNIX_EPOCH};

use crate::blob::{ValueFile, ValueFileUse};
use crate::filter::{Filter, Kind, Sizing};
use crate::fs::memory::{Disk, MemoryFs};
use crate::fs::{Dir, Pool};
use crate::layout::complete_store;
#[cfg(feature = "remote")]
use crate::remote::fuzzing::Bucket;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, RandomAccessFile, StorageOptions, StoreDir};
use crate::tree::{LiveTable, LiveValues, Settings};
use crate::version::Version;
use crate::{Compression, Db, FilterPolicy, Options, PrefixRule, Result};

const STORE: &str = "/store";
const TABLE: &str = "/store/000001.sst";
const VALUES: &str = "/store/000002.val";
const LOG: &str = "/store/000001.wal";
const MANIFEST: &str = "/store/MANIFEST";
/// Fixed, so that a corpus fits the store in every run.
const STORE_ID: u64 = 7;
const KEYS: [&str; 5] = ["", "a/1", "b/17", "c/", "zz"];

static EMPTY: LazyLock<Disk> = LazyLock::new(|| {
    let locked = Disk::default().with_file("/store/LOCK", Some(&[]));
    store_around(locked, false).expect("an empty store can be made")
});
static SEPARATED: LazyLock<Disk> =
    LazyLock::new(|| written(FilterPolicy::bloom(8.0), Compression::Lz4, Db::flush));
static LAYERED: LazyLock<Disk> = LazyLock::new(|| {
    written(FilterPolicy::ribbon(8.0), Compression::Lz4, |db| {
        db.keyspace("named")?.put("large", [1; 3000])?;
        db.compact()?;
        (0..2).try_for_each(|_| write_sample(db).and_then(|()| db.flush()))
    })
});

#[cfg(feature = "remote")]
static BACKED_UP: LazyLock<Bucket> = LazyLock::new(|| {
    let db = options(&MemoryFs::new(LAYERED.clone())).open(STORE);
    db.and_then(|db| Bucket::with_backup_of(&db)).expect("a sample can be backed up")
});

/// A kind of file to fuzz.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// A table, with its blocks, index and filter.
    Table,
    /// A filter file.
    Filter,
    /// A write-ahead log.
    Log,
    /// A manifest.
    Manifest,
    /// A file of large values.
    Values,
    /// The catalog of backups, or the inventory of one.
    #[cfg(feature = "remote")]
    Backup,
}

impl Target {
    /// Uses `bytes` as such a file, in every way that a user can.
    pub fn run(self, bytes: &[u8]) {
        let _ = match self {
            Self::Table => {
                let disk = EMPTY
                    .with_file(TABLE, Some(bytes))
                    .with_file(VALUES, Some(&file(&SEPARATED, VALUES)));
                let orphaned = || disk.with_file(MANIFEST, None);
                use_store(store_around(disk.clone(), true).unwrap_or_else(|_| orphaned()))
            }
            #[cfg(feature = "remote")]
            Self::Backup => BACKED_UP.use_with(bytes),
            Self::Filter => use_filter(bytes),
            Self::Log => use_store(EMPTY.with_file(LOG, Some(bytes))),
            Self::Values => use_store(SEPARATED.with_file(VALUES, Some(bytes))),
            Self::Manifest => use_store(LAYERED.with_file(MANIFEST, Some(bytes))),
        };
    }

    /// Writes sound files of this kind into `corpus`, for the fuzzer to start from.
    pub fn seed(self, corpus: impl AsRef<Path>) -> std::io::Result<()> {
        std::fs::create_dir_all(&corpus)?;
        let mut samples = self.samples().into_iter().enumerate();
        samples.try_for_each(|(at, bytes)| {
            std::fs::write(corpus.as_ref().join(format!("seed-{at}")), bytes)
        })
    }

    fn samples(self) -> Vec<Vec<u8>> {
        let table = |(policy, compression)| file(&written(policy, compression, Db::flush), TABLE);
        let filter = |kind| Filter::new(kind, Sizing::bits_per_key(20, 10.0)).unwrap().to_bytes();
        match self {
            Self::Table => [
                (FilterPolicy::bloom(8.0).prefix_rule(PrefixRule::Fixed(2)), Compression::Lz4),
                (FilterPolicy::classic(8.0).range_filter(10.0), Compression::None),
                (FilterPolicy::ribbon(8.0), Compression::Lz4),
            ]
            .map(table)
            .into_iter()
            .chain([table_with_dictionary()])
            .collect(),
            Self::Filter => [Kind::Bloom, Kind::Classic, Kind::Counting].map(filter).into(),
            Self::Log => {
                let finish =
                    |db: &Db| db.keyspace("named")?.put("key", "").and_then(|()| db.sync());
                vec![file(&written(FilterPolicy::none(), Compression::None, finish), LOG)]
            }
            #[cfg(feature = "remote")]
            Self::Backup => BACKED_UP.samples().expect("a sample can be read"),
            Self::Values => vec![file(&SEPARATED, VALUES)],
            Self::Manifest => vec![file(&LAYERED, MANIFEST), file(&EMPTY, MANIFEST)],
        }
    }
}

fn table_with_dictionary() -> Vec<u8> {
    let disk = written(FilterPolicy::none(), Compression::Lz4, |db| {
        for number in 0..200u32 {
            let id = number.wrapping_mul(0x9e37_79b9);
            let record = format!(
                r#"{{"id":{id},"name":"user {number}","roles":["reader","editor"],"is_active":true,"address":{{"country":"Iceland","street":{}}}}}"#,
                id % 97
            );
            db.put(format!("c/{number}"), record)?;
        }
        db.flush()
    });
    file(&disk, TABLE)
}

fn file(disk: &Disk, path: &str) -> Vec<u8> {
    disk.contents(STORE)[&path[STORE.len() + 1..]].clone()
}

fn options(fs: &MemoryFs) -> Options {
    let mut options =
        Options::default().cache_bytes(1 << 14).memtable_bytes(1 << 16).clock(|| UNIX_EPOCH);
    (options.fs, options.background_threads) = (Arc::new(fs.clone()), false);
    options.inherit_filter(true).large_value_bytes(2000)
}

/// Adds an empty log and a manifest, which names `TABLE` if it is wanted.
fn store_around(disk: Disk, has_table: bool) -> Result<Disk> {
    let fs = MemoryFs::new(disk.with_file(MANIFEST, None));
    let storage = KeyspaceStorage::new(
        Dir::hold(&fs, STORE.as_ref(), Pool::new(1))?,
        StorageOptions::default(),
    );
    storage.set_owns_files(true);
    let dir = StoreDir::new(storage.clone(), STORE_ID, if has_table { 1 << 32 } else { 1 });
    let mut version = Version::empty(&storage, Settings::default());
    if has_table {
        let values = |used: &ValueFileUse| {
            Some(LiveValues::new(
                ValueFile::new(&storage, used),
                dir.guard(FileName::Values, used.number, true),
            ))
        };
        let (file, guard) = (
            RandomAccessFile::open(&storage, FileName::Table(1).text())?,
            dir.guard(FileName::Table, 1, true),
        );
        let table = LiveTable::open(file, dir.salt(1), guard, values)?;
        let tree = version.tree(&version.default_keyspace())?;
        version.set(tree.with_runs(tree.runs_beneath(vec![table])));
    }
    complete_store(&dir, &version).map(|()| fs.disk())
}

fn written(policy: FilterPolicy, compression: Compression, finish: fn(&Db) -> Result<()>) -> Disk {
    let fs = MemoryFs::new(EMPTY.clone());
    let options = options(&fs).inherit_filter(false).filter(policy).compression(compression);
    let db = options.open(STORE).expect("the empty store opens");
    let value = vec![b'v'; if compression == Compression::Lz4 { 4000 } else { 1 }];
    let steps = [db.put("a/0", value), write_sample(&db), finish(&db), db.close()];
    steps.into_iter().collect::<Result<()>>().expect("a sample can be written");
    fs.disk()
}

fn write_sample(db: &Db) -> Result<()> {
    db.delete_range("b/5".."d")?;
    (0..20).try_for_each(|number| db.put(format!("b/{number}"), "value"))?;
    db.put_with_ttl("a/1", "brief", Duration::from_secs(1))?;
    db.delete("zz")
}

fn use_store(disk: Disk) -> Result<()> {
    let options = options(&MemoryFs::new(disk));
    let _ = (options.verify(STORE), options.repair(STORE, "/repaired"));
    let db = options.open(STORE)?;
    for cap in [1 << 20, 200] {
        let _ = (db.get_many(&KEYS), db.set_filter_memory_bytes(cap));
        KEYS.iter().for_each(|key| drop((db.get(key), db.prefix(key).next_back())));
    }
    let _ = (db.iter().count(), db.iter().rev().count(), db.tables(), db.stats());
    let _ = (db.estimate_keys(), db.estimate_bytes("a".."c"), db.iter().keys().count());
    db.keyspace_names()
        .iter()
        .try_for_each(|name| db.keyspace(name).map(|named| _ = named.iter().count()))?;
    db.put("b/3", "new")?;
    db.wait_idle()?;
    db.compact()
}

fn use_filter(bytes: &[u8]) -> Result<()> {
    let mut filter = Filter::from_bytes(bytes)?;
    for key in KEYS {
        filter.insert(key);
        assert!(filter.contains(key));
    }
    let _ = filter.summary();
    filter.merge(&Filter::from_bytes(bytes)?)
}
