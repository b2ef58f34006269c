//! The block cache.

use tempfile::tempdir;

use crate::{assert_holds, bare, fill, reads};

#[test]
fn scans_compactions_and_one_hit_wonders_leave_hot_blocks_and_the_limit_alone() {
    const CACHE_BYTES: u64 = 200 << 10;
    let dir = tempdir().unwrap();
    let db = bare(256 << 10).cache_bytes(CACHE_BYTES as usize).open(&dir).unwrap();
    let mut load = db.bulk_load().unwrap();
    (0..5000u32).for_each(|number| load.put(number.to_be_bytes(), [0; 1000]).unwrap());
    load.commit().unwrap();
    db.wait_idle().unwrap();
    assert!(db.stats().table_bytes > 20 * CACHE_BYTES);
    let read = |step| {
        (0..5000u32)
            .step_by(step)
            .for_each(|number| assert!(db.contains(number.to_be_bytes()).unwrap()))
    };
    assert_eq!([(); 4].map(|()| reads(&db, || read(250))), [20, 0, 0, 0]);

    for entry in db.iter().chain(db.iter().rev()) {
        assert_eq!(entry.unwrap().1.len(), 1000);
    }
    assert!((CACHE_BYTES / 2..=CACHE_BYTES).contains(&db.stats().cache_bytes));
    (0..4).for_each(|run| fill(&db, run * 2000..(run + 1) * 2000));
    read(4);
    assert_eq!(reads(&db, || read(250)), 0);
    assert_holds(&db, 0..8000);
    assert!(db.stats().cache_bytes <= CACHE_BYTES);
}
