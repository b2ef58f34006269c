//! Readers beside a writer, in a process that has few descriptors.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use skipstone::{Db, Error, Options};
use tempfile::tempdir;

use crate::child::{alone, limit_descriptors, take_descriptors};
use crate::{assert_holds, bare, fill, key};

/// The shared pool takes a quarter of this, which is less than a store of `KEYSPACES` needs.
const LIMIT: u64 = 256;
const KEYSPACES: usize = 75;

/// A writer that takes few descriptors, as if it were in another process. It has one table in each
/// of `keyspaces`, in which "key" is "old".
fn writer(dir: &Path, keyspaces: usize) -> Db {
    let db = Options::default().max_open_files(4).open(dir).unwrap();
    for number in 0..keyspaces {
        db.keyspace(number.to_string()).unwrap().put("key", "old").unwrap();
    }
    db.flush().unwrap();
    db.wait_idle().unwrap();
    db
}

/// Replaces the table of one keyspace, and removes its file.
fn replace_table(db: &Db, number: usize) {
    let keyspace = db.keyspace(number.to_string()).unwrap();
    keyspace.put("key", "new").unwrap();
    keyspace.compact().unwrap();
}

fn replace_all_tables(db: &Db, keyspaces: usize) {
    for number in 0..keyspaces {
        replace_table(db, number);
    }
    db.wait_idle().unwrap();
}

/// The options of a reader whose every lookup goes to a file.
fn reader() -> Options {
    Options::default().read_only(true).cache_bytes(0)
}

fn assert_all_old(db: &Db) {
    for number in 0..KEYSPACES {
        let keyspace = db.keyspace(number.to_string()).unwrap();
        assert_eq!(keyspace.get("key").unwrap().unwrap(), "old");
    }
}

#[test]
fn a_reader_keeps_more_files_than_the_pool_while_descriptors_can_be_spared() {
    alone(|| {
        limit_descriptors(LIMIT);
        let dir = tempdir().unwrap();
        let writer = writer(dir.path(), KEYSPACES);
        let reader = reader().open(&dir).unwrap();

        replace_all_tables(&writer, KEYSPACES);
        assert_all_old(&reader);

        let copy = tempdir().unwrap();
        reader.checkpoint(&copy).unwrap();
        assert_all_old(&Db::open(&copy).unwrap());
    });
}

#[test]
fn a_reader_with_too_many_files_leaves_the_program_its_share_and_names_the_cause() {
    alone(|| {
        limit_descriptors(64);
        let dir = tempdir().unwrap();
        let writer = writer(dir.path(), KEYSPACES);
        let reader = reader().open(&dir).unwrap();
        assert_eq!(take_descriptors(16).len(), 16);

        replace_all_tables(&writer, KEYSPACES);
        let mut stale_keyspaces = 0;
        for number in 0..KEYSPACES {
            match reader.keyspace(number.to_string()).unwrap().get("key") {
                Ok(value) => assert_eq!(value.unwrap(), "old"),
                Err(error) => {
                    assert!(matches!(error, Error::Stale { .. }), "{error}");
                    assert!(error.to_string().contains("descriptors"), "{error}");
                    stale_keyspaces += 1;
                }
            }
        }
        assert!(stale_keyspaces > 0 && stale_keyspaces <= KEYSPACES - 32, "{stale_keyspaces}");
    });
}

#[test]
fn a_reader_gives_up_pinned_files_before_it_fails_to_open() {
    alone(|| {
        limit_descriptors(64);
        let dir = tempdir().unwrap();
        writer(dir.path(), KEYSPACES).close().unwrap();

        // The only free descriptors are low ones, which look as if they could be spared.
        let mut taken = take_descriptors(usize::MAX);
        taken.drain(..10);
        assert_all_old(&reader().open(&dir).unwrap());
    });
}

#[test]
fn verifying_through_a_reader_does_not_cost_it_its_files() {
    let dir = tempdir().unwrap();
    let writer = writer(dir.path(), KEYSPACES);
    let reader = reader().max_open_files(KEYSPACES + 2).open(&dir).unwrap();
    assert!(reader.verify().unwrap().damage.is_empty());

    replace_all_tables(&writer, KEYSPACES);
    assert_all_old(&reader);
}

#[test]
fn verify_gives_a_verdict_beside_a_busy_writer_with_few_files_open() {
    let dir = tempdir().unwrap();
    let writer = writer(dir.path(), KEYSPACES);
    let is_done = AtomicBool::new(false);

    std::thread::scope(|scope| {
        scope.spawn(|| {
            for number in 0..3 * KEYSPACES {
                replace_table(&writer, number % KEYSPACES);
            }
            is_done.store(true, SeqCst);
        });
        loop {
            let found = Options::default().max_open_files(2).verify(&dir).unwrap();
            assert!(found.damage.is_empty(), "{:?}", found.damage);
            assert!(found.tables >= KEYSPACES as u64);
            assert_eq!(found.entries, found.tables);
            if is_done.load(SeqCst) {
                break;
            }
        }
    });
}

#[test]
fn a_snapshot_that_outlives_its_store_does_not_blame_descriptors() {
    let dir = tempdir().unwrap();
    let db = bare(1 << 20).open(&dir).unwrap();
    let keyspace = db.keyspace("0").unwrap();
    keyspace.put("key", "old").unwrap();
    fill(&db, 0..10);
    let snapshot = db.snapshot();
    db.close().unwrap();

    let reopened = Db::open(&dir).unwrap();
    replace_all_tables(&reopened, 1);
    assert_holds(&reopened, 0..10);
    assert!(snapshot.contains(key(0)).unwrap());

    // A named keyspace's tables stay closed until they are read.
    let error = snapshot.keyspace(&keyspace).get("key").unwrap_err();
    assert!(matches!(error, Error::Stale { .. }), "{error}");
    assert!(!error.to_string().contains("descriptors"), "{error}");
}

#[test]
#[cfg(all(feature = "cli", target_os = "linux"))]
fn the_command_raises_its_soft_limit() {
    use std::io::Read;
    use std::process::{Command, Stdio};

    alone(|| {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        fill(&db, 0..10_000);
        limit_descriptors(LIMIT);

        // The output is more than a pipe holds, so the command waits until it is read.
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        let mut scan = command.arg("scan").arg(dir.path()).stdout(Stdio::piped()).spawn().unwrap();
        scan.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let limits = std::fs::read_to_string(format!("/proc/{}/limits", scan.id())).unwrap();
        assert!(scan.wait_with_output().unwrap().status.success());

        let line = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
        let soft_limit: u64 = line.split_whitespace().next().unwrap().parse().unwrap();
        assert!(soft_limit > LIMIT, "{line}");
    });
}
