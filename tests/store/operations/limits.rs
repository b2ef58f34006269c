//! The largest and the smallest of everything.

use std::time::Duration;

use skipstone::{Db, Error, MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES, Result, WriteBatch};
use tempfile::tempdir;

use crate::{CountEntries, bare, disk_bytes};

#[track_caller]
fn assert_too_large<T>(result: Result<T>, expected: &str) {
    assert!(matches!(result, Err(Error::TooLarge { what, .. }) if what == expected));
}

/// Reads `entries` from the memtable, from the log after reopening, and from a table.
fn assert_survive_every_layer(entries: &[(&[u8], &[u8])]) {
    let dir = tempdir().unwrap();
    let check = |db: &Db| {
        let found: Vec<_> = db.iter().map(Result::unwrap).collect();
        assert!(
            found.iter().map(|(key, value)| (&key[..], &value[..])).eq(entries.iter().copied())
        );
        for (key, value) in entries {
            assert!(db.get(key).unwrap().unwrap() == value);
        }
    };

    let db = bare(1 << 30).open(&dir).unwrap();
    for (key, value) in entries {
        db.put(key, value).unwrap();
    }
    check(&db);
    db.close().unwrap();

    let db = Db::open(&dir).unwrap();
    check(&db);
    db.flush().unwrap();
    check(&db);
}

#[test]
fn empty_keys_and_values_and_the_longest_keys_work() {
    let longest = [0xff; MAX_KEY_BYTES];
    assert_survive_every_layer(&[
        (b"", b""),
        (b"\0", b""),
        (&longest[1..], b"x"),
        (&longest, b"y"),
    ]);
}

#[test]
fn the_longest_value_works() {
    assert_survive_every_layer(&[(&[1; MAX_KEY_BYTES], &vec![0; MAX_VALUE_BYTES])]);
}

#[test]
fn one_byte_more_is_refused_before_the_log_is_touched() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let bytes = disk_bytes(&dir);
    let key = vec![0; MAX_KEY_BYTES + 1];
    let value = vec![0; MAX_VALUE_BYTES + 1];
    for (key, value, what) in [(&key[..], &[][..], "key"), (&[], &value, "value")] {
        assert_too_large(db.put(key, value), what);
        assert_too_large(db.put_with_ttl(key, value, Duration::MAX), what);
        assert_too_large(db.put_if_absent(key, value), what);
        assert_too_large(db.bulk_load().unwrap().put(key, value), what);
        let mut batch = WriteBatch::new();
        batch.put("fine", "");
        batch.put(key, value);
        assert_too_large(db.write(batch), what);
    }
    assert_too_large(db.delete(&key), "key");
    assert_too_large(db.delete_range(..&key[..]), "key");
    assert_eq!(db.get(&key).unwrap(), None);
    assert_eq!(db.iter().count_entries(), 0);
    assert_eq!(disk_bytes(&dir), bytes);
    db.delete_range(..=&key[1..]).unwrap();
}

/// A batch whose keys and values have `bytes` in all, which must be `MAX_BATCH_BYTES` or more.
fn batch_of(bytes: usize) -> WriteBatch {
    let mut batch = WriteBatch::new();
    let value = vec![0; MAX_VALUE_BYTES];
    for key in 0..4 {
        batch.put([key], &value[1..]);
    }
    batch.put("", &value[..bytes - MAX_BATCH_BYTES]);
    batch
}

#[test]
fn a_batch_one_byte_over_its_limit_is_refused() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    assert_too_large(db.write(batch_of(MAX_BATCH_BYTES + 1)), "batch");
    assert_eq!(db.stats().log_bytes_written, 0);
}

#[test]
#[ignore = "takes 3 GiB of memory and writes 1 GiB"]
fn the_largest_batch_works() {
    let dir = tempdir().unwrap();
    bare(usize::MAX).open(&dir).unwrap().write(batch_of(MAX_BATCH_BYTES)).unwrap();
    let lengths: Vec<_> =
        Db::open(&dir).unwrap().iter().map(|entry| entry.unwrap().1.len()).collect();
    assert_eq!(lengths.iter().sum::<usize>() + 4, MAX_BATCH_BYTES);
}
