//! What is not a sound store is never taken for a new one, and a store has one writer.

use super::damage::small_store;
use super::{STORE, boot, entries, forbid_changes, options, path};
use crate::Error;
use crate::fs::memory::{Disk, MemoryFs};

/// Why `disk` does not open. Any change to it fails the test.
fn refusal(disk: Disk) -> Error {
    let fs = MemoryFs::new(disk);
    forbid_changes(&fs, "/");
    options(&fs).read_only(true).open(STORE).unwrap_err();
    options(&fs).open(STORE).unwrap_err()
}

#[test]
fn tables_or_logs_without_a_manifest_are_left_alone() {
    let fs = MemoryFs::default();
    options(&fs).open(STORE).unwrap().put("only in the first log", "").unwrap();
    let stores = [fs.disk(), small_store().0].map(|disk| disk.with_file(&path("MANIFEST"), None));
    let files = stores.iter().flat_map(|disk| disk.contents(STORE)).filter(|file| file.0 != "LOCK");
    let alone = files.map(|(name, bytes)| Disk::default().with_file(&path(&name), Some(&bytes)));
    for disk in alone.chain(stores.clone()) {
        let error = refusal(disk);
        assert!(matches!(&error, Error::Damaged { path, .. } if path.ends_with("MANIFEST")));
    }
}

#[test]
fn a_directory_of_other_files_is_left_alone() {
    let directories: [&[&str]; 6] = [
        &["notes.txt"],
        &["photos/cat.jpg"],
        &["MANIFEST", "setup.py"],
        &["CURRENT", "LOCK", "MANIFEST-000002", "000003.log", "000005.ldb"],
        &["CURRENT", "LOCK", "MANIFEST-000005", "000004.log", "000008.sst"],
        &["000002.wal"],
    ];
    for names in directories {
        let add = |disk: Disk, name: &&str| disk.with_file(&path(name), Some(b"someone else's"));
        let error = refusal(names.iter().fold(Disk::default(), add));
        assert!(matches!(error, Error::NotAStore { .. } | Error::Damaged { .. }), "{error}");
    }
}

#[test]
fn a_rocksdb_store_is_not_taken_for_one_to_repair() {
    let add = |disk: Disk, name| disk.with_file(&path(name), Some(b"someone else's"));
    let disk = ["CURRENT", "000008.sst"].into_iter().fold(Disk::default(), add);
    assert!(matches!(refusal(disk), Error::NotAStore { .. }));
}

#[test]
fn other_files_within_a_store_outlast_recovery_and_compaction() {
    let (disk, expected) = small_store();
    let names = ["notes.txt", "1.sst", "000001.sst.bak", "old/000001.sst"];
    let fs = MemoryFs::new(
        names.iter().fold(disk, |disk, name| disk.with_file(&path(name), Some(b"x"))),
    );
    let db = options(&fs).open(STORE).unwrap();
    db.compact().unwrap();
    assert_eq!(entries(&db), expected);
    assert!(names[..3].iter().all(|name| fs.disk().contents(STORE)[*name] == b"x"));
    assert_eq!(fs.disk().contents(&path("old")).len(), 1);
}

#[test]
fn recovery_removes_what_a_crash_left_behind() {
    let (disk, expected) = small_store();
    let leftovers = ["000099.sst", "000001.wal"];
    let add = |disk: Disk, name: &&str| disk.with_file(&path(name), Some(b"half written"));
    let fs = MemoryFs::new(leftovers.iter().fold(disk.clone(), add));
    drop(options(&fs).open(STORE).unwrap());
    assert!(fs.disk().contents(STORE).keys().eq(disk.contents(STORE).keys()));
    assert_eq!(entries(&boot(fs.disk()).unwrap()), expected);
}

#[test]
fn no_leftover_goes_before_the_manifest_that_dropped_it_is_durable() {
    let (disk, expected) = small_store();
    let fs = MemoryFs::new(disk);
    options(&fs).open(STORE).unwrap().flush().unwrap();
    let db = options(&fs).open(STORE).unwrap();
    // At each call of a compaction: a kill, an opening that finds a clean log, and a power cut.
    fs.watch(move |_, _, fs| {
        let killed = MemoryFs::new(fs.disk());
        let _db = options(&killed).open(STORE).unwrap();
        for seed in 0..20 {
            let disk = killed.disk().after_power_loss(&mut rand::SeedableRng::seed_from_u64(seed));
            assert!(entries(&boot(disk).unwrap()) == expected);
        }
        None
    });
    db.compact().unwrap();
}

#[test]
fn a_copy_is_never_made_over_other_files() {
    let fs = MemoryFs::new(small_store().0.with_file("/data/papers/notes.txt", Some(b"mine")));
    let db = options(&fs).open(STORE).unwrap();
    forbid_changes(&fs, "/");
    for dir in ["/data/papers", STORE] {
        assert!(matches!(db.checkpoint(dir), Err(Error::InvalidInput { .. })));
        assert!(matches!(options(&fs).repair(STORE, dir), Err(Error::InvalidInput { .. })));
    }
}
