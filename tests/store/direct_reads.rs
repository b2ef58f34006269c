//! Reads past the page cache, which `get_many` sends to the device together.

use std::io::ErrorKind;

use skipstone::{Db, Error};
use tempfile::{TempDir, tempdir_in};

use crate::child::alone;
use crate::{absent_key, bare, key, noise, reads};

const KEYS: u64 = 6000;

fn value(number: u64) -> Vec<u8> {
    noise(number, [100, 700, 5000][number as usize % 3] + if number == 2 { 2 << 20 } else { 0 })
}

/// Three runs, the newest of which deletes every tenth key. `None` on a file system with no direct
/// reads.
fn store() -> Option<(TempDir, Db)> {
    let dir = tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let db = match bare(64 << 20).direct_reads(true).open(&dir) {
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::Unsupported => return None,
        db => db.unwrap(),
    };
    for half in 0..2 {
        (half..KEYS).step_by(2).for_each(|number| db.put(key(number), value(number)).unwrap());
        db.flush().unwrap();
    }
    (0..KEYS).step_by(10).for_each(|number| db.delete(key(number)).unwrap());
    db.flush().and_then(|()| db.wait_idle()).unwrap();
    Some((dir, db))
}

fn assert_finds_all(db: &Db) {
    let keys: Vec<_> = (0..KEYS).flat_map(|number| [key(number), absent_key(number)]).collect();
    for (number, found) in (0..).zip(db.get_many(&keys).unwrap().chunks(2)) {
        let expected = (number % 10 > 0).then(|| value(number).into());
        assert!(found == [expected, None], "key {number}");
    }
}

#[test]
fn get_many_finds_what_is_there_and_each_of_its_reads_is_counted() {
    alone(|| {
        let Some((_dir, db)) = store() else { return };
        #[cfg(feature = "lab")]
        let before = skipstone::lab::IoCounts::now().unwrap();
        let reads = reads(&db, || assert_finds_all(&db));
        assert!((KEYS / 4..KEYS).contains(&reads), "{reads} reads");
        // The largest value takes three calls, and the C library makes one of its own.
        #[cfg(feature = "lab")]
        assert!(skipstone::lab::IoCounts::now().unwrap().since(before).read_calls - reads < 5);
    });
}

#[test]
fn get_many_reads_one_by_one_where_no_ring_can_be_had() {
    alone(|| {
        let Some((_dir, db)) = store() else { return };
        db.iter().for_each(|entry| drop(entry.unwrap()));
        let none = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        #[allow(unsafe_code)]
        // SAFETY: the limit outlives the call.
        let is_limited = unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &none) } == 0;
        assert!(is_limited);
        assert_finds_all(&db);
    });
}

#[test]
fn a_table_that_is_cut_short_is_damage_to_get_many_too() {
    let Some((_dir, db)) = store() else { return };
    let path = &db.tables().pop().unwrap().info.path;
    std::fs::File::options().write(true).open(path).unwrap().set_len(10_000).unwrap();
    let error = db.get_many(&Vec::from_iter((0..KEYS).map(key))).unwrap_err();
    assert!(matches!(&error, Error::Damaged { path: named, .. } if named == path), "{error}");
}
