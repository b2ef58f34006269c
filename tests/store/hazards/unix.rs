//! A store is its directory and its process: forks, operators, and commands run as root.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};

use skipstone::{Db, Error, Options, Snapshot};
use tempfile::{TempDir, tempdir};

use crate::child::{alone, in_fork, skip};
use crate::{CountEntries, assert_holds, bare, fill, wait_until};

/// The name and the bytes of each file in `dir`.
fn contents(dir: impl AsRef<Path>) -> BTreeMap<std::ffi::OsString, Vec<u8>> {
    let files = fs::read_dir(dir).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), fs::read(file.path()).unwrap())).collect()
}

#[test]
fn a_forked_child_changes_no_file_and_no_lock() {
    alone(|| {
        let dir = tempdir().unwrap();
        let db = bare(64 << 10).open(&dir).unwrap();
        fill(&db, 0..3000);
        // Each holds files that dropping it would remove.
        let snapshot = db.snapshot();
        let mut load = db.bulk_load().unwrap();
        load.put("loaded", "").unwrap();
        db.compact().unwrap();
        let before = contents(&dir);

        // The child takes its own copies of the handles, and the parent's stay here.
        let mut handles = Some((db, snapshot, load));
        in_fork(|| {
            let (db, snapshot, mut load) = handles.take().unwrap();
            assert_holds(&db, 0..3000);
            let writes =
                [db.put("key", ""), db.sync(), db.flush(), db.compact(), load.put("more", "")];
            for refused in writes {
                assert!(refused.unwrap_err().to_string().contains("fork"));
            }
            drop((db, load, snapshot));
            assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
        });
        assert!(contents(&dir) == before);
        assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));

        let (db, snapshot, load) = handles.unwrap();
        load.commit().unwrap();
        assert_eq!(snapshot.iter().count_entries(), 3000);
        assert_eq!(db.iter().count_entries(), 3001);
    });
}

#[test]
fn a_daemon_can_open_the_store_that_its_parent_left_open() {
    alone(|| {
        let dir = tempdir().unwrap();
        in_fork(|| {
            let db = Db::open(&dir).unwrap();
            db.put("parent", "").unwrap();
            // SAFETY: this process has one thread, and both of its halves leave by `_exit`.
            if unsafe { libc::fork() } != 0 {
                return std::mem::forget(db);
            }
            drop(db);
            wait_until(|| Db::open(&dir).and_then(|db| db.put("daemon", "")).is_ok());
        });
        let reader = || Options::default().read_only(true).open(&dir);
        wait_until(|| reader().is_ok_and(|db| db.iter().count_entries() == 2));
    });
}

#[test]
fn removing_the_lock_file_lets_no_second_writer_in() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    // This is the lock that the first release takes.
    assert!(fs::File::open(dir.path().join("LOCK")).unwrap().try_lock().is_err());
    fs::remove_file(dir.path().join("LOCK")).unwrap();
    assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
    db.put("key", "").unwrap();
    db.close().unwrap();

    let lock = fs::File::create(dir.path().join("LOCK")).unwrap();
    lock.try_lock().unwrap();
    assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
}

/// An open store that has gone on from its backup.
struct StoreAndBackup {
    db: Db,
    /// It holds tables that the store has replaced, and removes them when it drops.
    snapshot: Snapshot,
    store: PathBuf,
    backup: PathBuf,
}

fn store_and_backup(root: &TempDir) -> StoreAndBackup {
    let store = root.path().join("store");
    let backup = root.path().join("backup");
    let db = bare(64 << 10).max_open_files(2).open(&store).unwrap();
    fill(&db, 0..3000);
    db.checkpoint(&backup).unwrap();

    let snapshot = db.snapshot();
    db.compact().unwrap();
    db.put("later", "").unwrap();
    StoreAndBackup { db, snapshot, store, backup }
}

#[test]
fn a_backup_renamed_into_the_place_of_an_open_store_is_never_touched() {
    let root = tempdir().unwrap();
    let StoreAndBackup { db, snapshot, store, backup } = store_and_backup(&root);
    let aside = root.path().join("aside");
    fs::rename(&store, &aside).unwrap();
    fs::rename(&backup, &store).unwrap();
    let before = contents(&store);

    drop(snapshot);
    fill(&db, 3000..6000);
    assert!(db.verify().unwrap().damage.is_empty());
    db.close().unwrap();

    assert!(contents(&store) == before);
    assert_eq!(Db::open(store).unwrap().iter().count_entries(), 3000);
    assert_eq!(Db::open(aside).unwrap().iter().count_entries(), 6001);
}

#[test]
fn a_backup_moved_file_by_file_into_an_open_store_is_never_touched() {
    let root = tempdir().unwrap();
    let StoreAndBackup { db, snapshot, store, backup } = store_and_backup(&root);
    for name in contents(&store).keys() {
        fs::remove_file(store.join(name)).unwrap();
    }
    for name in contents(&backup).keys() {
        fs::rename(backup.join(name), store.join(name)).unwrap();
    }
    let before = contents(&store);

    drop(snapshot);
    assert!(db.flush().is_err());
    assert!(db.sync().is_err());
    assert!(db.close().is_err());

    assert!(contents(&store) == before);
    assert_eq!(Db::open(store).unwrap().iter().count_entries(), 3000);
}

#[test]
fn a_sync_does_not_vouch_for_files_that_are_gone() {
    for gone in ["everything", "000001.wal", "MANIFEST"] {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        db.put("before", "").unwrap();
        match gone {
            "everything" => fs::remove_dir_all(&dir).unwrap(),
            name => fs::remove_file(dir.path().join(name)).unwrap(),
        }

        let error = db.put("after", "").and_then(|()| db.sync()).unwrap_err();
        assert!(error.to_string().contains("removed or replaced"), "{error}");
        assert!(matches!(db.put("refused", ""), Err(Error::Halted { .. })));
    }
}

#[test]
fn touching_a_stores_files_does_no_harm() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let manifest = fs::File::open(dir.path().join("MANIFEST")).unwrap();
    manifest.set_modified(std::time::UNIX_EPOCH).unwrap();

    db.put("key", "").unwrap();
    db.sync().unwrap();
    db.close().unwrap();
}

fn dir_and_files(dir: &Path) -> Vec<PathBuf> {
    let mut paths = vec![dir.to_owned()];
    paths.extend(contents(dir).keys().map(|name| dir.join(name)));
    paths
}

#[test]
fn root_leaves_only_files_that_the_stores_owner_can_open() {
    const OWNER: u32 = 4321;
    let root = tempdir().unwrap();
    let store = root.path().join("store");
    Db::open(&store).unwrap().put("key", "").unwrap();
    fs::remove_file(store.join("LOCK")).unwrap();
    for path in dir_and_files(&store) {
        if chown(path, Some(OWNER), Some(OWNER)).is_err() {
            return skip("it needs root");
        }
    }

    let db = bare(64 << 10).open(&store).unwrap();
    fill(&db, 0..3000);
    db.put("large", vec![0; 1 << 16]).unwrap();
    db.compact().unwrap();
    db.checkpoint(root.path().join("backup")).unwrap();
    db.close().unwrap();
    Options::default().repair(&store, root.path().join("repaired")).unwrap();

    for name in ["store", "backup", "repaired"] {
        for path in dir_and_files(&root.path().join(name)) {
            assert_eq!(fs::metadata(&path).unwrap().uid(), OWNER, "{path:?}");
        }
    }
}
