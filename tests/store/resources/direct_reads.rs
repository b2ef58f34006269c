//! Reads past the page cache, which `get_many` sends to the device together.

use std::io::ErrorKind;

use skipstone::{Db, Error};
use tempfile::{TempDir, tempdir_in};

use crate::child::{alone, beside_fork, limit_descriptors, open_files, skip_unless_required};
use crate::{absent_key, bare, key, noise, reads};

const KEYS: u64 = 6000;

/// Values of three sizes, and one that takes several reads.
fn value(number: u64) -> Vec<u8> {
    let mut bytes = [100, 700, 5000][number as usize % 3];
    if number == 2 {
        bytes += 2 << 20;
    }
    noise(number, bytes)
}

/// Three runs, the newest of which deletes every tenth key. On a file system with no direct reads,
/// this says that the test is skipped, and returns `None`.
fn store_or_skip() -> Option<(TempDir, Db)> {
    let dir = tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let db = match bare(64 << 20).direct_reads(true).open(&dir) {
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::Unsupported => {
            skip_unless_required("the file system of the target directory has no direct reads");
            return None;
        }
        opened => opened.unwrap(),
    };

    for first in 0..2 {
        for number in (first..KEYS).step_by(2) {
            db.put(key(number), value(number)).unwrap();
        }
        db.flush().unwrap();
    }
    for number in (0..KEYS).step_by(10) {
        db.delete(key(number)).unwrap();
    }
    db.flush().unwrap();
    db.wait_idle().unwrap();
    Some((dir, db))
}

fn assert_finds_all(db: &Db) {
    let keys: Vec<_> = (0..KEYS).flat_map(|number| [key(number), absent_key(number)]).collect();
    let found = db.get_many(&keys).unwrap();
    assert_eq!(found.len(), keys.len());
    for (number, pair) in (0..).zip(found.chunks(2)) {
        let expected = if number % 10 == 0 { None } else { Some(value(number).into()) };
        assert!(pair == [expected, None], "key {number}");
    }
}

#[test]
fn get_many_finds_what_is_there_and_each_of_its_reads_is_counted() {
    alone(|| {
        let Some((_dir, db)) = store_or_skip() else { return };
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
        let Some((_dir, db)) = store_or_skip() else { return };
        // A scan opens every file. After that there is no descriptor for a ring.
        for entry in db.iter() {
            entry.unwrap();
        }
        limit_descriptors(0);
        assert_finds_all(&db);
    });
}

/// Has `io_uring_enter` fail with `errno` on this thread, as a container's policy may. Says whether
/// the system allowed that.
#[allow(unsafe_code)]
fn refuse_io_uring_enter(errno: i32) -> bool {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};

    let instruction = |code: u32, operand: u32, skip_if_false: u8| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_false,
        k: operand,
    };
    let mut filter = [
        // The number of the call is the first word of what a filter is shown.
        instruction(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        instruction(BPF_JMP | BPF_JEQ | BPF_K, libc::SYS_io_uring_enter as u32, 1),
        instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO | errno as u32, 0),
        instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };

    let on: libc::c_ulong = 1;
    let unused: libc::c_ulong = 0;
    // SAFETY: the program outlives the call, which copies it.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) == 0
            && libc::prctl(
                libc::PR_SET_SECCOMP,
                libc::SECCOMP_MODE_FILTER as libc::c_ulong,
                &program,
            ) == 0
    }
}

fn assert_survives_a_ring_that_fails_with(errno: i32) {
    let Some((dir, db)) = store_or_skip() else { return };
    if !refuse_io_uring_enter(errno) {
        return skip_unless_required("system calls cannot be filtered");
    }
    assert_finds_all(&db);

    // A read holds its buffer and its file together, so a leak shows as a file that stays open.
    drop(db);
    let mut leaked = open_files();
    leaked.retain(|path| path.starts_with(&dir));
    assert!(leaked.is_empty(), "{leaked:?}");
}

#[test]
fn a_ring_that_is_forbidden_to_work_leaks_nothing() {
    alone(|| assert_survives_a_ring_that_fails_with(libc::EPERM));
}

#[test]
fn a_ring_that_always_asks_to_try_again_is_given_up() {
    alone(|| assert_survives_a_ring_that_fails_with(libc::EAGAIN));
}

#[test]
fn a_parent_and_its_forked_child_do_not_read_into_the_same_memory() {
    alone(|| {
        let Some((_dir, db)) = store_or_skip() else { return };
        let read_in_both_ways = || {
            assert_finds_all(&db);
            for number in (1..KEYS).step_by(10) {
                assert!(db.get(key(number)).unwrap().unwrap() == value(number), "key {number}");
            }
        };
        // This leaves the thread with buffers, which the child inherits.
        read_in_both_ways();
        beside_fork(read_in_both_ways, read_in_both_ways);
    });
}

#[test]
fn a_table_that_is_cut_short_is_damage_to_get_many_too() {
    let Some((_dir, db)) = store_or_skip() else { return };
    let path = &db.tables().pop().unwrap().info.path;
    std::fs::File::options().write(true).open(path).unwrap().set_len(10_000).unwrap();

    let keys: Vec<_> = (0..KEYS).map(key).collect();
    let error = db.get_many(&keys).unwrap_err();
    assert!(matches!(&error, Error::Damaged { path: named, .. } if named == path), "{error}");
}
