//! Sorted entries straight into tables.

use skipstone::{BulkLoad, Db, Error};
use tempfile::tempdir;

use crate::{CountEntries, bare, disk_bytes, fill};

/// A load of 5,000 keys that has not been committed.
fn start_load(db: &Db) -> BulkLoad {
    let mut load = db.bulk_load().unwrap();
    for number in 0..5000u32 {
        load.put(number.to_be_bytes(), "loaded").unwrap();
    }
    load
}

#[test]
fn a_load_appears_at_its_commit_above_all_earlier_writes() {
    let dir = tempdir().unwrap();
    let db = bare(16 << 10).open(&dir).unwrap();
    let load = start_load(&db);
    db.put(7u32.to_be_bytes(), "meanwhile").unwrap();
    let before = db.snapshot();
    load.commit().unwrap();
    db.put(8u32.to_be_bytes(), "later").unwrap();
    assert!(db.stats().log_bytes_written < 100);
    assert_eq!(before.iter().count_entries(), 1);
    drop(db);

    let db = bare(16 << 10).open(&dir).unwrap();
    assert_eq!(db.iter().count_entries(), 5000);
    let found = db.get_many(&[7u32, 8].map(u32::to_be_bytes)).unwrap();
    assert_eq!(found, [Some("loaded".into()), Some("later".into())]);
    let tables = db.tables();
    assert!(!tables.is_empty() && tables.iter().all(|table| table.info.filter.is_some()));
}

#[test]
fn unsorted_input_is_an_error_that_leaves_the_store_unchanged() {
    let dir = tempdir().unwrap();
    let db = bare(16 << 10).open(&dir).unwrap();
    fill(&db, 0..100);
    let bytes = disk_bytes(&dir);

    for repeated in [0u32, 4999] {
        let mut load = start_load(&db);
        assert!(matches!(load.put(repeated.to_be_bytes(), ""), Err(Error::InvalidInput { .. })));
        assert!(load.commit().unwrap_err().to_string().contains("ascending"));
        assert_eq!(db.iter().count_entries(), 100);
        assert_eq!(disk_bytes(&dir), bytes);
    }
    db.put("still", "writable").unwrap();
}
