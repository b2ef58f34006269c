//! A store is its directory and its process: forks, operators, and commands run as root.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

use skipstone::{Db, Error, Options};
use tempfile::tempdir;

use crate::child::{alone, in_fork, skip};
use crate::{CountEntries, assert_holds, bare, fill};

fn contents(dir: impl AsRef<Path>) -> BTreeMap<std::ffi::OsString, Vec<u8>> {
    let files = fs::read_dir(dir).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), fs::read(file.path()).unwrap())).collect()
}

#[test]
fn a_forked_child_changes_no_file_and_no_lock() {
    alone(|| {
        let dir = tempdir().unwrap();
        let mut db = Some(bare(64 << 10).open(&dir).unwrap());
        fill(db.as_ref().unwrap(), 0..3000);
        // Each holds files that dropping it would remove.
        let (mut snapshot, mut load) =
            (db.as_ref().map(Db::snapshot), db.as_ref().map(|db| db.bulk_load().unwrap()));
        load.as_mut().unwrap().put("loaded", "").unwrap();
        db.as_ref().unwrap().compact().unwrap();
        let before = contents(&dir);
        in_fork(|| {
            let (db, mut load) = (db.take().unwrap(), load.take().unwrap());
            assert_holds(&db, 0..3000);
            for refused in
                [db.put("key", ""), db.sync(), db.flush(), db.compact(), load.put("more", "")]
            {
                assert!(refused.unwrap_err().to_string().contains("fork"));
            }
            drop((db, load, snapshot.take()));
            assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
        });
        assert!(contents(&dir) == before && matches!(Db::open(&dir), Err(Error::Locked { .. })));
        load.unwrap().commit().unwrap();
        assert_eq!(
            (snapshot.unwrap().iter().count_entries(), db.unwrap().iter().count_entries()),
            (3000, 3001)
        );
    });
}

#[test]
fn a_daemon_can_open_the_store_that_its_parent_left_open() {
    alone(|| {
        let dir = tempdir().unwrap();
        in_fork(|| {
            let db = Db::open(&dir).unwrap();
            db.put("parent", "").unwrap();
            // SAFETY: as in `in_fork`.
            if unsafe { libc::fork() } != 0 {
                return std::mem::forget(db);
            }
            drop(db);
            crate::wait_until(|| Db::open(&dir).and_then(|db| db.put("daemon", "")).is_ok());
        });
        let reader = || Options::default().read_only(true).open(&dir);
        crate::wait_until(|| reader().is_ok_and(|db| db.iter().count_entries() == 2));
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
    db.put("key", "").and_then(|()| db.close()).unwrap();

    let lock = fs::File::create(dir.path().join("LOCK")).unwrap();
    lock.try_lock().unwrap();
    assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
}

/// An open store that has gone on from its backup, with a snapshot that holds retired tables.
fn store_and_backup(root: &Path) -> (Db, skipstone::Snapshot) {
    let db = bare(64 << 10).max_open_files(2).open(root.join("store")).unwrap();
    fill(&db, 0..3000);
    db.checkpoint(root.join("backup")).unwrap();
    let snapshot = db.snapshot();
    db.compact().and_then(|()| db.put("later", "")).unwrap();
    (db, snapshot)
}

#[test]
fn a_backup_renamed_into_the_place_of_an_open_store_is_never_touched() {
    let root = tempdir().unwrap();
    let ((db, snapshot), [store, backup, aside]) = (
        store_and_backup(root.path()),
        ["store", "backup", "aside"].map(|name| root.path().join(name)),
    );
    fs::rename(&store, &aside).and_then(|()| fs::rename(&backup, &store)).unwrap();
    let before = contents(&store);
    drop(snapshot);
    fill(&db, 3000..6000);
    assert!(db.verify().unwrap().damage.is_empty());
    db.close().unwrap();
    assert!(contents(&store) == before);
    assert_eq!(
        [store, aside].map(|dir| Db::open(dir).unwrap().iter().count_entries()),
        [3000, 6001]
    );
}

#[test]
fn a_backup_moved_file_by_file_into_an_open_store_is_never_touched() {
    let root = tempdir().unwrap();
    let ((db, snapshot), [store, backup]) =
        (store_and_backup(root.path()), ["store", "backup"].map(|name| root.path().join(name)));
    contents(&store).keys().for_each(|name| fs::remove_file(store.join(name)).unwrap());
    contents(&backup)
        .keys()
        .for_each(|name| fs::rename(backup.join(name), store.join(name)).unwrap());
    let before = contents(&store);
    drop(snapshot);
    assert!(db.flush().is_err() && db.sync().is_err() && db.close().is_err());
    assert!(contents(&store) == before);
    assert_eq!(Db::open(store).unwrap().iter().count_entries(), 3000);
}

#[test]
fn a_sync_does_not_vouch_for_files_that_are_gone() {
    for gone in ["", "000001.wal", "MANIFEST"] {
        let dir = tempdir().unwrap();
        let (db, path) = (Db::open(&dir).unwrap(), dir.path().join(gone));
        db.put("before", "").unwrap();
        if gone.is_empty() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
        let error = db.put("after", "").and_then(|()| db.sync()).unwrap_err();
        assert!(error.to_string().contains("removed or replaced"), "{error}");
        assert!(matches!(db.put("refused", ""), Err(Error::Halted { .. })));
    }
}

#[test]
fn touching_a_stores_files_does_no_harm() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    fs::File::open(dir.path().join("MANIFEST"))
        .unwrap()
        .set_modified(std::time::UNIX_EPOCH)
        .unwrap();
    db.put("key", "").and_then(|()| db.sync()).and_then(|()| db.close()).unwrap();
}

#[test]
fn root_leaves_only_files_that_the_stores_owner_can_open() {
    const OWNER: u32 = 4321;
    let root = tempdir().unwrap();
    let store = root.path().join("store");
    Db::open(&store).unwrap().put("key", "").unwrap();
    fs::remove_file(store.join("LOCK")).unwrap();
    let names = contents(&store).into_keys().map(|name| store.join(name));
    if names.chain([store.clone()]).any(|path| chown(path, Some(OWNER), Some(OWNER)).is_err()) {
        return skip("it needs root");
    }
    let db = bare(64 << 10).open(&store).unwrap();
    fill(&db, 0..3000);
    db.put("large", vec![0; 1 << 16]).and_then(|()| db.compact()).unwrap();
    db.checkpoint(root.path().join("backup")).and_then(|()| db.close()).unwrap();
    Options::default().repair(&store, root.path().join("repaired")).unwrap();
    for dir in ["store", "backup", "repaired"].map(|name| root.path().join(name)) {
        for path in contents(&dir).into_keys().map(|name| dir.join(name)).chain([dir.clone()]) {
            assert_eq!(fs::metadata(&path).unwrap().uid(), OWNER, "{path:?}");
        }
    }
}
