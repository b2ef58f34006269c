//! Filter memory as one budget.

use skipstone::{Db, FilterPolicy};
use tempfile::{TempDir, tempdir};

use crate::{absent_key, assert_holds, bare, fill, growth, key, settle, wasted_reads};

const KEYS: u64 = 100_000;

/// One large run of some twenty tables, and three small runs on top.
fn layered(policy: FilterPolicy) -> (Db, TempDir) {
    let dir = tempdir().unwrap();
    let db = bare(160 << 10).filter(policy).open(&dir).unwrap();
    let mut keys: Vec<_> = (0..KEYS - 1800).map(key).collect();
    keys.sort();
    let mut load = db.bulk_load().unwrap();
    for key in &keys {
        load.put(key, key).unwrap();
    }
    load.commit().unwrap();
    db.wait_idle().unwrap();

    for run in 1..=3 {
        fill(&db, KEYS - run * 600..KEYS - (run - 1) * 600);
    }
    assert_eq!(db.stats().sorted_runs, 4);
    (db, dir)
}

fn bits_per_key(db: &Db) -> f64 {
    let stats = db.stats();
    stats.filter_bytes as f64 * 8.0 / stats.table_entries as f64
}

#[track_caller]
fn assert_on_budget(db: &Db, bits: f64) {
    let found = bits_per_key(db);
    assert!((found / bits - 1.0).abs() <= 0.03, "{found} bits per key for a budget of {bits}");
}

fn wasted_per_thousand(db: &Db, keys: impl Iterator<Item = String>) -> f64 {
    wasted_reads(db, keys.take(100_000)) as f64 / 100.0
}

/// Absent keys, nine in ten of which start with one of two hex digits.
fn skewed(hot: [char; 2], from: u64) -> impl Iterator<Item = String> {
    let skew = move |number: u64| match number % 10 {
        0 => absent_key(number),
        turn => format!("{}{}", hot[turn as usize % 2], &absent_key(number)[1..]),
    };
    (from..).map(skew)
}

#[test]
fn small_runs_get_more_bits_and_waste_fewer_reads_for_the_same_memory() {
    for (policy, most_wasted) in [
        (FilterPolicy::bloom(10.0), 16.0),
        (FilterPolicy::classic(10.0), 14.0),
        (FilterPolicy::ribbon(10.0), 2.5),
    ] {
        let [shared, uniform] = [policy, policy.uniform()].map(|policy| {
            let (db, _dir) = layered(policy);
            assert_on_budget(&db, 10.0);
            wasted_per_thousand(&db, (0..).map(absent_key))
        });
        assert!(
            shared < most_wasted && 1.5 * shared < uniform,
            "{policy:?}: {shared} against {uniform}"
        );
    }
}

#[test]
fn the_budget_holds_as_a_store_grows_is_overwritten_and_shrinks() {
    for policy in [FilterPolicy::bloom(10.0), FilterPolicy::bloom(5.5), FilterPolicy::ribbon(7.5)] {
        let bits = policy.bits_per_key();
        let dir = tempdir().unwrap();
        let db = bare(400 << 10).filter(policy).open(&dir).unwrap();
        for step in (0..14).chain(0..5) {
            fill(&db, step * 4700..(step + 1) * 4700);
            assert_on_budget(&db, bits);
        }

        db.delete_range("1"..).unwrap();
        fill(&db, 0..4700);
        assert_on_budget(&db, bits);
        db.compact().unwrap();
        assert_on_budget(&db, bits);
    }
}

#[test]
fn the_budget_holds_for_keys_that_arrive_in_order() {
    let dir = tempdir().unwrap();
    let db = bare(256 << 10).open(&dir).unwrap();
    for number in 0..60_000u32 {
        db.put(number.to_be_bytes(), [0; 40]).unwrap();
    }
    settle(&db);

    assert_on_budget(&db, 10.0);
    let stats = db.stats();
    assert!(
        stats.table_bytes_written < stats.table_bytes * 3 / 2,
        "tables move, and are not rewritten"
    );
}

#[test]
fn ribbon_columns_follow_the_misses_and_then_rest() {
    let (db, _dir) = layered(FilterPolicy::ribbon(10.0));
    let written = db.stats().table_bytes_written;
    for hot in [['2', '3'], ['c', 'd']] {
        wasted_per_thousand(&db, skewed(hot, 0));
        db.wait_idle().unwrap();
        let wasted = wasted_per_thousand(&db, skewed(hot, 1 << 20));
        assert!(wasted < 0.9, "{wasted} wasted reads per 1,000");
        assert_on_budget(&db, 10.0);
        db.wait_idle().unwrap();
    }
    assert!(db.stats().filter_move_reads > 0);

    let miss_as_before = || {
        for round in 2..6 {
            wasted_reads(&db, skewed(['c', 'd'], round << 20).take(30_000));
            db.wait_idle().unwrap();
        }
    };
    assert_eq!(growth(&db, |stats| stats.filter_move_reads, miss_as_before), 0);
    assert_eq!(db.stats().table_bytes_written, written);
    assert_holds(&db, (0..KEYS).step_by(7));
}

#[test]
fn a_cap_holds_and_no_lookup_loads_a_filter() {
    for policy in [FilterPolicy::bloom(10.0), FilterPolicy::ribbon(10.0)] {
        let (db, dir) = layered(policy);
        let mut wasted_before = u64::MAX;
        for cap in [0, 20_000, 70_000, 200_000] {
            db.set_filter_memory_bytes(cap).unwrap();
            let held = db.stats().filter_bytes;
            assert!(
                (cap as u64 * 6 / 10..=cap as u64).contains(&held),
                "{held} bytes under a cap of {cap}"
            );

            let loads_before = db.stats().filter_load_reads;
            let wasted = wasted_reads(&db, (0..5000).map(absent_key));
            assert!(wasted < wasted_before, "{wasted} after {wasted_before}");
            wasted_before = wasted;
            assert_holds(&db, (0..KEYS).step_by(97));
            assert_eq!(db.stats().filter_load_reads, loads_before);
        }
        drop(db);

        let db = bare(160 << 10).filter(policy).filter_memory_bytes(50_000).open(&dir).unwrap();
        let snapshot = db.snapshot();
        for step in 0..20 {
            fill(&db, KEYS + step * 1000..KEYS + (step + 1) * 1000);
            assert!(db.stats().filter_bytes <= 50_000);
        }
        assert!(snapshot.contains(key(0)).unwrap());
    }
}
