//! What filters do for lookups and prefix scans.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use skipstone::{Db, Error, FilterPolicy, Options, Outcome, PrefixRule};
use tempfile::tempdir;

use crate::{CountEntries, absent_key, assert_holds, bare, fill, key, reads, settle, wasted_reads};

fn filtering_policies() -> [FilterPolicy; 3] {
    [FilterPolicy::bloom(10.0), FilterPolicy::classic(12.0), FilterPolicy::ribbon(9.0)]
}

fn policies() -> impl Iterator<Item = FilterPolicy> {
    filtering_policies().into_iter().chain([FilterPolicy::none()])
}

#[test]
fn under_any_other_policy_every_key_is_found_and_old_filters_still_skip_reads() {
    for written in policies() {
        let dir = tempdir().unwrap();
        fill(&bare(1 << 20).filter(written).open(&dir).unwrap(), 0..5000);
        for reopened in policies() {
            let db = bare(1 << 20).filter(reopened).open(&dir).unwrap();
            db.wait_idle().unwrap();
            assert_eq!(db.stats().table_bytes_written, 0);
            assert_holds(&db, 0..5000);
            let wasted = wasted_reads(&db, (0..2000).map(absent_key));
            let expected = if written.kind().is_some() { 0..40 } else { 1991..u64::MAX };
            assert!(expected.contains(&wasted), "{wasted}");
        }
    }
}

#[test]
fn a_tool_can_inherit_the_policy() {
    let dir = tempdir().unwrap();
    let policy = FilterPolicy::ribbon(7.5).prefix_rule(PrefixRule::Fixed(3));
    Db::open(&dir).unwrap().close().unwrap();
    Options::default().filter(policy).open(&dir).unwrap().close().unwrap();
    assert_eq!(Options::default().inherit_filter(true).open(&dir).unwrap().filter_policy(), policy);
}

#[test]
fn tiny_tables_keep_their_rate() {
    for policy in filtering_policies() {
        for keys in [1, 7, 60, 500] {
            let dir = tempdir().unwrap();
            let db = bare(1 << 20).filter(policy).open(&dir).unwrap();
            // These put every absent key within the table's range.
            db.put("", "").unwrap();
            db.put("z", "").unwrap();
            fill(&db, 0..keys);

            let wasted = wasted_reads(&db, (0..20_000).map(absent_key));
            assert!(wasted < 300, "{policy:?} over {keys} keys wasted {wasted}");
        }
    }
}

#[test]
fn absurd_options_are_errors_that_create_nothing() {
    let dir = tempdir().unwrap();
    let mut absurd = vec![
        bare(0),
        bare(1).max_open_files(0),
        bare(1).filter(FilterPolicy::default().prefix_rule(PrefixRule::Fixed(0))),
    ];
    for bits in [f64::NAN, -1.0, 0.0, 1e9, f64::INFINITY] {
        absurd.push(bare(1).filter(FilterPolicy::bloom(bits)));
    }
    for options in absurd {
        assert!(matches!(options.open(dir.path().join("store")), Err(Error::InvalidInput { .. })));
    }
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 0);

    // These are extreme, but they make sense.
    for bytes in [1, usize::MAX] {
        let options =
            bare(bytes).cache_bytes(bytes).filter_memory_bytes(bytes).max_open_files(bytes);
        let db = options.open(&dir).unwrap();
        fill(&db, 0..30);
        assert_holds(&db, 0..30);
    }
}

#[test]
fn scans_of_absent_rows_avoid_their_reads() {
    let rules = [PrefixRule::Fixed(17), PrefixRule::Delimiter(b'/'), PrefixRule::Fixed(17)];
    for (policy, rule) in filtering_policies().into_iter().zip(rules) {
        let dir = tempdir().unwrap();
        let db = bare(256 << 10).filter(policy.prefix_rule(rule)).open(&dir).unwrap();
        for row in (0..3000).map(key) {
            for column in ["age", "name", "town"] {
                db.put(format!("{row}/{column}"), "").unwrap();
            }
        }
        settle(&db);
        drop(db);

        let db = bare(256 << 10).open(&dir).unwrap();
        let filtered = reads(&db, || {
            for row in (0..3000).map(absent_key) {
                assert_eq!(db.prefix(row + "/").count_entries(), 0);
            }
        });
        assert_eq!(db.stats().false_positives, db.stats().filter_checks - db.stats().filter_skips);

        // These ranges begin before their rows, so no filter is asked.
        let unfiltered = reads(&db, || {
            for row in (0..3000).map(absent_key) {
                assert_eq!(db.range(row.clone()..row + "/~").count_entries(), 0);
            }
        });
        assert!(unfiltered > 0 && filtered * 50 <= unfiltered, "{filtered} of {unfiltered} reads");

        let row = key(5);
        for (prefix, count) in [(&row[..9], 3), (&format!("{row}/"), 3), (&format!("{row}/na"), 1)]
        {
            assert_eq!(db.prefix(prefix).count_entries(), count);
            assert_eq!(db.prefix(prefix).rev().count_entries(), count);
        }
    }
}

#[test]
fn get_many_reads_a_block_once() {
    let dir = tempdir().unwrap();
    let db = bare(1 << 20).open(&dir).unwrap();
    fill(&db, 0..1000);

    let mut keys: Vec<_> = (0..1000).chain([7, 7]).map(key).collect();
    let mut expected: Vec<_> = keys.iter().map(|key| Some(key.clone().into())).collect();
    keys.push(absent_key(0));
    expected.push(None);

    let read = reads(&db, || assert_eq!(db.get_many(&keys).unwrap(), expected));
    assert_eq!(read, db.tables()[0].info.blocks);
}

#[test]
fn explain_tells_each_table_of_the_real_lookup() {
    let dir = tempdir().unwrap();
    let db = bare(1 << 20).open(&dir).unwrap();
    for keys in [["a", "m", "z"], ["b", "c", "y"], ["w", "x", "y"]] {
        for key in keys {
            db.put(key, "").unwrap();
        }
        db.flush().unwrap();
    }

    let steps = db.explain("m").unwrap().steps;
    let told: Vec<_> = steps.iter().map(|step| (step.outcome, step.disk_reads)).collect();
    assert_eq!(
        told,
        [
            (Outcome::Absent, 0),
            (Outcome::OutsideKeyRange, 0),
            (Outcome::Skipped, 0),
            (Outcome::Found, 1)
        ]
    );
    assert_eq!(db.stats().disk_reads, 1);
}

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

/// Counts each thread's allocations.
struct CountingAllocator;

#[allow(unsafe_code)]
// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

#[test]
fn the_lookup_of_an_absent_key_allocates_nothing() {
    let dir = tempdir().unwrap();
    let db = Options::default().cache_bytes(0).open(&dir).unwrap();
    fill(&db, 0..5000);
    db.put("in the memtable", "").unwrap();
    let keys: Vec<_> = (0..5000).map(absent_key).collect();
    let before = ALLOCATIONS.get();
    assert!(keys.iter().all(|key| !db.contains(key).unwrap()));
    assert_eq!(ALLOCATIONS.get(), before);
    assert!(db.stats().false_positives > 0, "not even for a false positive");
}
