//! Many small range deletions take the memory that `Stats` and the formula in the docs say.
//!
//! This is a binary of its own with one test, since it counts the allocations of every thread.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use skipstone::{Compression, Db, Options};
use tempfile::tempdir;

const DELETIONS: u64 = 20_000;
/// The buffers of one flush and one compaction.
const WORK_IN_PROGRESS_BYTES: usize = 512 << 10;

static HELD_BYTES: AtomicUsize = AtomicUsize::new(0);
static PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);

struct Counting;

/// What glibc takes for an allocation, which is far more than a short key.
fn chunk_bytes(bytes: usize) -> usize {
    (bytes + 8).next_multiple_of(16).max(32)
}

fn count_allocation(bytes: usize) {
    let before = HELD_BYTES.fetch_add(chunk_bytes(bytes), Relaxed);
    PEAK_BYTES.fetch_max(before + chunk_bytes(bytes), Relaxed);
}

fn count_release(bytes: usize) {
    HELD_BYTES.fetch_sub(chunk_bytes(bytes), Relaxed);
}

#[allow(unsafe_code)]
// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count_allocation(layout.size());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count_release(layout.size());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        count_release(layout.size());
        count_allocation(new_size);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.realloc(pointer, layout, new_size) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn key(number: u64) -> String {
    format!("{number:016}")
}

/// Gives each deletion a key to hide, in so much data that no compaction is due for them.
fn load_rows(db: &Db) {
    let mut load = db.bulk_load().unwrap();
    for number in 0..DELETIONS {
        load.put(key(2 * number), "").unwrap();
        load.put(key(2 * number + 1), [0; 3000]).unwrap();
    }
    load.commit().unwrap();
}

#[test]
fn small_range_deletions_stay_within_the_memory_formula() {
    let dir = tempdir().unwrap();
    let options = Options::default().memtable_bytes(16 << 20).cache_bytes(0);
    let db = options.compression(Compression::None).open(&dir).unwrap();
    load_rows(&db);
    db.wait_idle().unwrap();
    let earlier_index_bytes = db.stats().index_bytes;
    let earlier_bytes = HELD_BYTES.load(Relaxed);
    let held = || HELD_BYTES.load(Relaxed).saturating_sub(earlier_bytes);
    let peak = || PEAK_BYTES.load(Relaxed) - earlier_bytes;
    PEAK_BYTES.store(earlier_bytes, Relaxed);

    for turn in 0..DELETIONS {
        let number = 2 * (turn * 7919 % DELETIONS);
        db.delete_range(key(number)..key(number + 1)).unwrap();
    }
    let memtable_bytes = db.stats().memtable_bytes as usize;
    assert!(peak() <= memtable_bytes + WORK_IN_PROGRESS_BYTES, "{} for {memtable_bytes}", peak());

    db.flush().unwrap();
    db.wait_idle().unwrap();
    let index_bytes = (db.stats().index_bytes - earlier_index_bytes) as usize;
    assert!((index_bytes / 2..=index_bytes).contains(&held()), "{} for {index_bytes}", held());

    let formula = memtable_bytes + index_bytes + WORK_IN_PROGRESS_BYTES;
    assert!(peak() <= formula, "{} for {formula}", peak());
}
