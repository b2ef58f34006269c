//! Background work ends, whatever is put on top of a merge that was stopped halfway.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::fs::memory::{Call, Disk, Fault, MemoryFs};
use crate::proof::harness::{STORE, entries, options};
use crate::{Compression, Db};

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
        let position = (u32::MAX / (memtables * 32) * number).to_be_bytes();
        load.put([&position[..], &[tag]].concat(), [tag; 120]).unwrap();
    }
    load.commit().unwrap();
}

fn open(fs: &MemoryFs) -> Db {
    options(fs).memtable_bytes(4096).compression(Compression::None).open(STORE).unwrap()
}

/// The disk as it is at each commit of a merge of four runs.
fn disks_during_a_merge() -> Vec<Disk> {
    let fs = MemoryFs::default();
    let db = open(&fs);
    for tag in 0..4 {
        load(&db, 10, tag);
    }

    let disks = Arc::new(Mutex::new(Vec::new()));
    let recorded = disks.clone();
    fs.watch(move |call, path, fs| {
        if is_commit(call, path) {
            recorded.lock().push(fs.disk());
        }
        None
    });
    db.wait_idle().unwrap();
    disks.lock().clone()
}

/// Turns endless merging into an error.
fn fail_after_too_many_commits(fs: &MemoryFs) {
    let commits = AtomicUsize::new(0);
    fs.watch(move |call, path, _| {
        if is_commit(call, path) && commits.fetch_add(1, SeqCst) > MOST_COMMITS {
            return Some(Fault::Io);
        }
        None
    });
}

#[test]
fn background_work_ends_whatever_lies_above_an_unfinished_merge() {
    let disks = disks_during_a_merge();
    assert!(disks.len() > 2);

    for disk in disks {
        for loads in [&[1][..], &[12], &[1, 1, 1, 1], &[12, 12], &[60]] {
            let fs = MemoryFs::new(disk.clone());
            let db = open(&fs);
            for (tag, &memtables) in (4..).zip(loads) {
                load(&db, memtables, tag);
            }

            fail_after_too_many_commits(&fs);
            assert!(db.wait_idle().is_ok(), "no end of merging beneath {loads:?}");

            let memtables = 40 + loads.iter().sum::<u32>();
            assert_eq!(entries(&db).len() as u32, 32 * memtables);
        }
    }
}
