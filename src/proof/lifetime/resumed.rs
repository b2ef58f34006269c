//! Upkeep ends, whatever is put on top of a merge that was stopped halfway.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::Db;
use crate::fs::memory::{Call, Fault, MemoryFs};
use crate::proof::{STORE, options};

/// Several times the commits that merging all of these stores takes.
const MOST_COMMITS: usize = 200;

/// Each edit syncs the manifest once, whether it appends to it or writes a new one.
fn is_commit(call: Call, path: &str) -> bool {
    call == Call::Sync && path.contains("MANIFEST")
}

/// Adds one run of about so many memtables, all over the key range.
fn load(db: &Db, memtables: u32, tag: u8) {
    let mut load = db.bulk_load().unwrap();
    for number in 0..memtables * 32 {
        let place = (u32::MAX / (memtables * 32) * number).to_be_bytes();
        load.put([&place[..], &[tag]].concat(), [tag; 120]).unwrap();
    }
    load.commit().unwrap();
}

#[test]
fn upkeep_ends_whatever_lies_above_an_unfinished_merge() {
    let open = |fs: &MemoryFs| {
        let options = options(fs).memtable_bytes(4096).compression(crate::Compression::None);
        options.open(STORE).unwrap()
    };
    let (fs, disks) = (MemoryFs::default(), Arc::new(Mutex::new(Vec::new())));
    let (db, seen) = (open(&fs), disks.clone());
    (0..4).for_each(|tag| load(&db, 10, tag));
    fs.watch(move |call, path, fs| {
        seen.lock().extend(is_commit(call, path).then(|| fs.disk()));
        None
    });
    db.wait_idle().unwrap();
    let disks = disks.lock().clone();
    assert!(disks.len() > 2);

    for disk in disks {
        for loads in [&[1][..], &[12], &[1, 1, 1, 1], &[12, 12], &[60]] {
            let (fs, commits) = (MemoryFs::new(disk.clone()), AtomicUsize::new(0));
            let db = open(&fs);
            (4..).zip(loads).for_each(|(tag, &memtables)| load(&db, memtables, tag));
            fs.watch(move |call, path, _| {
                let is_endless =
                    is_commit(call, path) && commits.fetch_add(1, SeqCst) > MOST_COMMITS;
                is_endless.then_some(Fault::Io)
            });
            assert!(db.wait_idle().is_ok(), "no end of merging beneath {loads:?}");
            assert_eq!(db.iter().count() as u32, 32 * (40 + loads.iter().sum::<u32>()));
        }
    }
}
