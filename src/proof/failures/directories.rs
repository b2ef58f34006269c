//! What is not a sound store is never taken for a new one, and a store has one writer.

use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::Error;
use crate::fs::memory::{Disk, MemoryFs};
use crate::proof::harness::small_store::small_store;
use crate::proof::harness::{STORE, boot, entries, forbid_changes, options, path};

const FOREIGN_BYTES: &[u8] = b"someone else's";

/// `disk` with more files in the store's directory, none of which a store has written.
fn with_foreign_files(mut disk: Disk, names: &[&str]) -> Disk {
    for name in names {
        disk = disk.with_file(&path(name), Some(FOREIGN_BYTES));
    }
    disk
}

/// Why `disk` does not open. Any change to it fails the test.
fn refusal(disk: Disk) -> Error {
    let fs = MemoryFs::new(disk);
    forbid_changes(&fs, "/");
    options(&fs).read_only(true).open(STORE).unwrap_err();
    options(&fs).open(STORE).unwrap_err()
}

fn assert_misses_its_manifest(disk: Disk) {
    let error = refusal(disk);
    assert!(matches!(&error, Error::Damaged { path, .. } if path.ends_with("MANIFEST")), "{error}");
}

#[test]
fn tables_or_logs_without_a_manifest_are_left_alone() {
    let fs = MemoryFs::default();
    options(&fs).open(STORE).unwrap().put("only in the first log", "").unwrap();
    let (with_tables, _) = small_store();

    for store in [fs.disk(), with_tables] {
        let store = store.with_file(&path("MANIFEST"), None);
        // Any one of its files is enough.
        for (name, contents) in store.contents(STORE) {
            if name != "LOCK" {
                assert_misses_its_manifest(
                    Disk::default().with_file(&path(&name), Some(&contents)),
                );
            }
        }
        assert_misses_its_manifest(store);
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
        let error = refusal(with_foreign_files(Disk::default(), names));
        assert!(matches!(error, Error::NotAStore { .. } | Error::Damaged { .. }), "{error}");
    }
}

#[test]
fn a_rocksdb_store_is_not_taken_for_one_to_repair() {
    let disk = with_foreign_files(Disk::default(), &["CURRENT", "000008.sst"]);
    assert!(matches!(refusal(disk), Error::NotAStore { .. }));
}

#[test]
fn other_files_within_a_store_outlast_recovery_and_compaction() {
    let (disk, expected) = small_store();
    let names = ["notes.txt", "1.sst", "000001.sst.bak"];
    let disk = with_foreign_files(with_foreign_files(disk, &names), &["old/000001.sst"]);
    let fs = MemoryFs::new(disk);

    let db = options(&fs).open(STORE).unwrap();
    db.compact().unwrap();
    assert_eq!(entries(&db), expected);
    for name in names {
        assert_eq!(fs.disk().contents(STORE)[name], FOREIGN_BYTES);
    }
    assert_eq!(fs.disk().contents(&path("old")).len(), 1);
}

#[test]
fn recovery_removes_what_a_crash_left_behind() {
    let (disk, expected) = small_store();
    let fs = MemoryFs::new(with_foreign_files(disk.clone(), &["000099.sst", "000001.wal"]));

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
            let disk = killed.disk().after_power_loss(&mut StdRng::seed_from_u64(seed));
            assert!(entries(&boot(disk).unwrap()) == expected);
        }
        None
    });
    db.compact().unwrap();
}

#[test]
fn a_copy_is_never_made_over_other_files() {
    let (disk, _) = small_store();
    let fs = MemoryFs::new(disk.with_file("/data/papers/notes.txt", Some(FOREIGN_BYTES)));
    let db = options(&fs).open(STORE).unwrap();

    forbid_changes(&fs, "/");
    for dir in ["/data/papers", STORE] {
        assert!(matches!(db.checkpoint(dir), Err(Error::InvalidInput { .. })));
        assert!(matches!(options(&fs).repair(STORE, dir), Err(Error::InvalidInput { .. })));
    }
}
