//! Sound stores in memory, and sound files for a fuzzer to start from.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, UNIX_EPOCH};

use crate::blob::{ValueFile, ValueFileUse};
use crate::filter::{Filter, Kind, Sizing};
use crate::fs::memory::{Disk, MemoryFs};
use crate::fs::{Dir, Pool};
#[cfg(feature = "remote")]
use crate::remote::fuzzing::Bucket;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, RandomAccessFile, StorageOptions, StoreDir, StoreId};
use crate::tree::{LiveTable, LiveValues, Settings};
use crate::version::Version;
use crate::version::open::complete_store;
use crate::{Compression, Db, FilterPolicy, Options, PrefixRule, Result};

pub const STORE: &str = "/store";
pub const TABLE: &str = "/store/000001.sst";
pub const VALUES: &str = "/store/000002.val";
pub const LOG: &str = "/store/000001.wal";
pub const MANIFEST: &str = "/store/MANIFEST";
/// Fixed, so that a corpus fits the store in every run.
const STORE_ID: StoreId = StoreId(7);
const LARGE_VALUE_BYTES: usize = 2000;

pub static EMPTY: LazyLock<Disk> = LazyLock::new(|| {
    let fs = MemoryFs::new(Disk::default().with_file("/store/LOCK", Some(&[])));
    let dir = store_dir(&fs, 1).expect("the directory is there");
    let version = Version::empty(&dir.storage, Settings::default());
    complete_store(&dir, &version).expect("an empty store can be made");
    fs.disk()
});

/// One table, and the value file that it points into.
pub static SEPARATED: LazyLock<Disk> =
    LazyLock::new(|| written(FilterPolicy::bloom(8.0), Compression::Lz4, Db::flush));

/// Several runs, and so many keyspaces that its manifest has records appended.
pub static LAYERED: LazyLock<Disk> = LazyLock::new(|| {
    let fs = MemoryFs::new(written(FilterPolicy::ribbon(8.0), Compression::Lz4, |db| {
        for number in 0..12 {
            db.keyspace(number.to_string())?;
        }
        Ok(())
    }));
    let db = options(&fs).open(STORE).expect("the sample opens");
    add_layers(&db).expect("a sample can be written");
    fs.disk()
});

#[cfg(feature = "remote")]
pub static BACKED_UP: LazyLock<Bucket> = LazyLock::new(|| {
    let db = options(&MemoryFs::new(LAYERED.clone())).open(STORE).expect("the sample opens");
    Bucket::with_backup_of(&db).expect("a sample can be backed up")
});

pub fn options(fs: &MemoryFs) -> Options {
    let mut options = Options::default()
        .cache_bytes(1 << 14)
        .memtable_bytes(1 << 16)
        .large_value_bytes(LARGE_VALUE_BYTES)
        .background_threads(0)
        .clock(|| UNIX_EPOCH);
    options.fs = Arc::new(fs.clone());
    options
}

/// The contents of the file at `path`, in the store's directory.
pub fn file(disk: &Disk, path: &str) -> Vec<u8> {
    disk.contents(STORE)[&path[STORE.len() + 1..]].clone()
}

pub fn tables() -> Vec<Vec<u8>> {
    let with_rows = FilterPolicy::bloom(8.0).prefix_rule(PrefixRule::Fixed(2));
    let with_ranges = FilterPolicy::classic(8.0).range_filter(10.0);
    let stores = [
        written(with_rows, Compression::Lz4, Db::flush),
        written(with_ranges, Compression::None, Db::flush),
        written(FilterPolicy::ribbon(8.0), Compression::Lz4, Db::flush),
        written(FilterPolicy::none(), Compression::Lz4, flush_similar_records),
    ];
    stores.iter().map(|store| file(store, TABLE)).collect()
}

pub fn filters() -> Vec<Vec<u8>> {
    let filter = |kind| Filter::new(kind, Sizing::bits_per_key(20, 10.0)).unwrap().to_bytes();
    [Kind::Bloom, Kind::Classic, Kind::Counting].map(filter).into()
}

/// A log with every kind of record.
pub fn log() -> Vec<u8> {
    let store = written(FilterPolicy::none(), Compression::None, |db| db.sync());
    file(&store, LOG)
}

/// One with appended records, a sealed one, and one of each older format.
pub fn manifests() -> Vec<Vec<u8>> {
    vec![
        file(&LAYERED, MANIFEST),
        file(&EMPTY, MANIFEST),
        include_bytes!("../../testdata/v1/closed-store/MANIFEST").into(),
        include_bytes!("../../testdata/v2/half-merged-store/MANIFEST").into(),
    ]
}

/// `disk` with an empty log, and a manifest that describes whatever table is at `TABLE`.
pub fn store_around_table(disk: &Disk) -> Result<Disk> {
    let fs = MemoryFs::new(disk.with_file(MANIFEST, None));
    // The table may point into value files of any number.
    let dir = store_dir(&fs, 1 << 32)?;
    let find_values = |used: &ValueFileUse| {
        let guard = dir.guard(FileName::Values, used.number, None);
        Some(LiveValues::new(ValueFile::new(&dir.storage, used), guard))
    };
    let file = RandomAccessFile::open(&dir.storage, FileName::Table(1).text())?;
    let guard = dir.guard(FileName::Table, 1, None);
    let table = LiveTable::open(file, dir.salt(1), guard, find_values)?;

    let empty = Version::empty(&dir.storage, Settings::default());
    let tree = empty.tree(&empty.default_keyspace())?;
    let tree = tree.with_runs(tree.runs_beneath(vec![table]));
    complete_store(&dir, &Version::new(vec![tree], empty.sequence(), empty.next_keyspace()))?;
    Ok(fs.disk())
}

fn store_dir(fs: &MemoryFs, next_file: u64) -> Result<Arc<StoreDir>> {
    let files = Dir::hold(fs, STORE.as_ref(), Pool::new(1))?;
    let storage = KeyspaceStorage::new(files, StorageOptions::default());
    storage.set_owns_files(true);
    Ok(StoreDir::new(storage, STORE_ID, next_file))
}

/// A closed store that has had writes of every kind, and then `finish`.
fn written(policy: FilterPolicy, compression: Compression, finish: fn(&Db) -> Result<()>) -> Disk {
    let fs = MemoryFs::new(EMPTY.clone());
    let value_bytes = if compression == Compression::Lz4 { 2 * LARGE_VALUE_BYTES } else { 1 };
    let write = || {
        let db = options(&fs).filter(policy).compression(compression).open(STORE)?;
        db.put("a/0", vec![b'v'; value_bytes])?;
        write_every_kind(&db)?;
        finish(&db)?;
        db.close()
    };
    write().expect("a sample can be written");
    fs.disk()
}

fn write_every_kind(db: &Db) -> Result<()> {
    db.delete_range("b/5".."d")?;
    for number in 0..20 {
        db.put(format!("b/{number}"), "value")?;
    }
    db.put_with_ttl("a/1", "brief", Duration::from_secs(1))?;
    db.delete("zz")
}

fn add_layers(db: &Db) -> Result<()> {
    db.keyspace("named")?.put("large", [1; LARGE_VALUE_BYTES])?;
    db.compact()?;
    db.drop_keyspace("0")?;
    for _ in 0..2 {
        write_every_kind(db)?;
        db.flush()?;
    }
    Ok(())
}

/// Gives the table a dictionary.
fn flush_similar_records(db: &Db) -> Result<()> {
    for number in 0..200u32 {
        let id = number.wrapping_mul(0x9e37_79b9);
        let street = id % 97;
        let record = format!(
            r#"{{"id":{id},"name":"user {number}","roles":["reader","editor"],"is_active":true,"address":{{"country":"Iceland","street":{street}}}}}"#
        );
        db.put(format!("c/{number}"), record)?;
    }
    db.flush()
}
