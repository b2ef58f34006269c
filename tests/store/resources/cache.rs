//! The block cache.

use skipstone::Db;
use tempfile::tempdir;

use crate::{assert_holds, bare, fill, reads};

const CACHE_BYTES: u64 = 200 << 10;
const LOADED_KEYS: u32 = 5000;
/// Every key that is a multiple of this is hot. There are 20, each in a block of its own.
const HOT_STEP: usize = 250;

/// The reads that it takes to look up one loaded key in every `step`.
fn reads_for_every(db: &Db, step: usize) -> u64 {
    reads(db, || {
        for number in (0..LOADED_KEYS).step_by(step) {
            assert!(db.contains(number.to_be_bytes()).unwrap());
        }
    })
}

#[test]
fn scans_compactions_and_one_hit_wonders_leave_hot_blocks_and_the_limit_alone() {
    let dir = tempdir().unwrap();
    let db = bare(256 << 10).cache_bytes(CACHE_BYTES as usize).open(&dir).unwrap();
    let mut load = db.bulk_load().unwrap();
    for number in 0..LOADED_KEYS {
        load.put(number.to_be_bytes(), [0; 1000]).unwrap();
    }
    load.commit().unwrap();
    db.wait_idle().unwrap();
    assert!(db.stats().table_bytes > 20 * CACHE_BYTES);

    for expected in [20, 0, 0, 0] {
        assert_eq!(reads_for_every(&db, HOT_STEP), expected);
    }

    for entry in db.iter().chain(db.iter().rev()) {
        let (_, value) = entry.unwrap();
        assert_eq!(value.len(), 1000);
    }
    assert!((CACHE_BYTES / 2..=CACHE_BYTES).contains(&db.stats().cache_bytes));

    for run in 0..4 {
        fill(&db, run * 2000..(run + 1) * 2000);
    }
    // This asks for nearly every block, once.
    reads_for_every(&db, 4);

    assert_eq!(reads_for_every(&db, HOT_STEP), 0);
    assert_holds(&db, 0..8000);
    assert!(db.stats().cache_bytes <= CACHE_BYTES);
}
