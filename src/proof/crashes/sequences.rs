//! The numbers of commits, and the ids of files, outlive the process that gave them.

use crate::base::sequence::Sequence;
use crate::fs::memory::MemoryFs;
use crate::proof::harness::{STORE, boot, keys, options, path};
use crate::storage::FileId;
use crate::storage::names::FileName;
use crate::{Db, Error, WriteBatch};

const COPY: &str = "/data/copy";

pub fn last_commit(db: &Db) -> u64 {
    let Sequence(number) = db.engine().versions.last_commit();
    number
}

fn load(db: &Db, key: &str) {
    let mut load = db.bulk_load().unwrap();
    load.put(key, "").unwrap();
    load.commit().unwrap();
}

/// Commits of every kind, of which each is one commit.
const COMMITS: [fn(&Db); 7] = [
    |db| db.put("put", "").unwrap(),
    |db| drop(db.keyspace("named").unwrap()),
    |db| {
        let mut batch = WriteBatch::new();
        batch.put("first", "");
        batch.delete_range("x".."y");
        db.write(batch).unwrap();
    },
    |db| load(db, "loaded"),
    |db| assert!(db.drop_keyspace("named").unwrap()),
    |db| db.delete("put").unwrap(),
    |db| load(db, "loaded last"),
];

/// The name, size and id of each table and value file.
fn files(db: &Db) -> Vec<(FileName, u64, Option<FileId>)> {
    let version = db.engine().versions.version();
    let files = version.trees().flat_map(|tree| tree.guards().zip(tree.files()));
    files.map(|(guard, file)| (guard.name, file.size, guard.id)).collect()
}

#[test]
fn every_way_of_coming_back_finds_the_last_commit() {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    assert_eq!(last_commit(&db), 0);

    for (number, commit) in (1..=30).zip(COMMITS.iter().cycle()) {
        commit(&db);
        if number % 4 == 0 {
            db.compact().unwrap();
        }
        assert_eq!(last_commit(&db), number);

        let reader = options(&fs.another_process()).read_only(true).open(STORE).unwrap();
        assert_eq!(last_commit(&reader), number, "beside the writer");
        assert_eq!(last_commit(&boot(fs.disk()).unwrap()), number, "after a kill");

        let copy = format!("{COPY}/{number}");
        db.checkpoint(&copy).unwrap();
        assert_eq!(last_commit(&options(&fs).open(copy).unwrap()), number, "in a checkpoint");
    }
}

#[test]
fn the_numbers_go_on_from_one_process_to_the_next() {
    for is_killed in [false, true] {
        let mut fs = MemoryFs::default();
        for (number, commit) in (1..=30).zip(COMMITS.iter().cycle()) {
            let db = options(&fs).open(STORE).unwrap();
            assert_eq!(last_commit(&db), number - 1);
            commit(&db);
            if is_killed {
                fs = MemoryFs::new(fs.disk());
            }
        }
    }
}

#[cfg(feature = "remote")]
#[test]
fn a_restored_backup_has_the_last_commit_and_the_ids() {
    let root = tempfile::tempdir().unwrap();
    let db = Db::open(root.path().join("store")).unwrap();
    for commit in COMMITS {
        commit(&db);
    }
    db.flush().unwrap();
    drop(db.keyspace("last").unwrap());
    db.wait_idle().unwrap();

    let store = std::sync::Arc::new(object_store::memory::InMemory::new());
    let remote = crate::remote::Remote::new(store, "backups").unwrap();
    remote.backup(&db).unwrap();
    remote.restore(None, root.path().join("restored")).unwrap();

    let restored = Db::open(root.path().join("restored")).unwrap();
    assert_eq!(last_commit(&restored), last_commit(&db));
    assert_eq!(files(&restored), files(&db));
}

#[test]
fn a_manifest_that_lacks_a_commit_before_a_logged_one_is_damage() {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    db.put("before", "").unwrap();
    let earlier_manifest = fs.disk().contents(STORE).remove("MANIFEST");
    drop(db.keyspace("lost").unwrap());
    db.put("after", "").unwrap();

    let fs = MemoryFs::new(fs.disk().with_file(&path("MANIFEST"), earlier_manifest.as_deref()));
    for is_read_only in [false, true] {
        let error = options(&fs).read_only(is_read_only).open(STORE).unwrap_err();
        assert!(matches!(&error, Error::Damaged { path, .. } if path.ends_with("000001.wal")));
    }
    assert_eq!(options(&fs).verify(STORE).unwrap().damage.len(), 1);

    assert!(!options(&fs).repair(STORE, COPY).unwrap().losses.is_empty());
    assert_eq!(keys(&options(&fs).open(COPY).unwrap()), "after before");
}

#[test]
fn a_checkpoint_keeps_the_ids_and_its_later_files_are_told_from_the_stores() {
    let fs = MemoryFs::default();
    let options = options(&fs).large_value_bytes(10);
    let write_files = |db: &Db, value: &str| {
        db.put("small", value).unwrap();
        db.put("large", value.repeat(10)).unwrap();
        db.flush().unwrap();
    };
    let db = options.open(STORE).unwrap();
    write_files(&db, "0");
    db.checkpoint(COPY).unwrap();
    let copy = options.open(COPY).unwrap();
    let shared = files(&db);
    assert_eq!(files(&copy), shared);

    write_files(&db, "1");
    write_files(&copy, "2");
    let own_files = |db| files(db).into_iter().filter(|file| !shared.contains(file));
    assert_eq!(own_files(&db).count(), 2);
    for (ours, theirs) in own_files(&db).zip(own_files(&copy)) {
        assert_eq!((ours.0, ours.1), (theirs.0, theirs.1));
        assert!(ours.2.is_some() && theirs.2.is_some() && ours.2 != theirs.2);
    }

    // The copy's table has the right name, size, keys and salt.
    let (table, ..) = own_files(&db).next().unwrap();
    let theirs = fs.disk().contents(COPY).remove(&table.text());
    let error = boot(fs.disk().with_file(&path(&table.text()), theirs.as_deref())).unwrap_err();
    assert!(matches!(&error, Error::Damaged { path, .. } if path.ends_with(table.text())));
}
