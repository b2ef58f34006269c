//! What prefix rules and range filters do for scans that find nothing.

use skipstone::table::TableOptions;
use skipstone::{Db, FilterPolicy, Iter, PrefixRule};
use tempfile::tempdir;

use crate::{CountEntries, absent_key, assert_holds, bare, fill, key, reads, settle};

/// The reads that it takes to find nothing in 2,000 scans, every second one backward.
fn empty_scans(db: &Db, scan: impl Fn(u64) -> Iter) -> u64 {
    reads(db, || {
        for number in 0..2000u64 {
            let mut scan = scan(number);
            let first = if number.is_multiple_of(2) { scan.next() } else { scan.next_back() };
            assert!(first.is_none(), "{first:?}");
        }
    })
}

#[test]
fn every_delimiter_rules_out_rows_at_any_depth_for_prefixes_and_ranges() {
    let dir = tempdir().unwrap();
    let policy = FilterPolicy::bloom(10.0).prefix_rule(PrefixRule::EveryDelimiter(b'/'));
    let db = bare(1 << 20).filter(policy).open(&dir).unwrap();
    let user = |number| format!("tenant/{}/users/{number}/", key(number % 50));
    for number in 0..3000 {
        db.put(user(number) + "name", "").unwrap();
    }
    settle(&db);
    assert_eq!(db.tables()[0].info.filter.as_ref().unwrap().entries, 1 + 2 * 50 + 2 * 3000);

    assert!(empty_scans(&db, |n| db.prefix(format!("tenant/{}/", absent_key(n)))) < 40);
    assert!(empty_scans(&db, |n| db.prefix(user(n + 3000))) < 40);
    assert!(empty_scans(&db, |n| db.range(user(n + 3000) + "a"..=user(n + 3000) + "z")) < 40);
    for number in 0..3000 {
        assert_eq!(db.range(user(number) + "a"..user(number) + "z").count_entries(), 1);
    }
    assert_eq!(db.prefix(format!("tenant/{}/us", key(7))).rev().count_entries(), 60);
}

#[test]
fn a_range_filter_keeps_empty_scans_off_the_disk_and_is_counted() {
    for policy in [FilterPolicy::bloom(10.0), FilterPolicy::none()] {
        let dir = tempdir().unwrap();
        let db = bare(1 << 20).filter(policy.range_filter(10.0)).open(&dir).unwrap();
        for run in 0..3 {
            fill(&db, run * 4000..(run + 1) * 4000);
        }
        drop(db);

        let db = bare(1 << 20).inherit_filter(true).open(&dir).unwrap();
        assert_eq!(db.filter_policy(), policy.range_filter(10.0));
        let wasted = empty_scans(&db, |n| db.prefix(&absent_key(n)[..12]))
            + empty_scans(&db, |n| db.range(absent_key(n + 2000)..absent_key(n + 2000) + "~"));
        let stats = db.stats();
        assert!((1..80).contains(&wasted), "{wasted}");
        assert_eq!(stats.range_filter_false_positives, wasted);
        assert_eq!(stats.range_filter_checks - stats.range_filter_skips, wasted);

        let bits = 8.0 * stats.filter_bytes as f64 / 12_000.0 - policy.bits_per_key();
        assert!((9.0..10.5).contains(&bits), "{bits}");
        for number in 0..12_000 {
            assert_eq!(db.prefix(&key(number)[..12]).count_entries(), 1);
        }
    }
}

#[test]
fn range_filters_stay_within_the_cap_and_come_back() {
    for policy in [FilterPolicy::bloom(10.0), FilterPolicy::ribbon(10.0)] {
        let dir = tempdir().unwrap();
        let db = bare(64 << 10).filter(policy.range_filter(10.0)).open(&dir).unwrap();
        fill(&db, 0..12_000);
        let all = db.stats().filter_bytes;
        let [with_none, with_half, with_all] = [0, all / 2, all * 11 / 10].map(|cap| {
            db.set_filter_memory_bytes(cap as usize).unwrap();
            assert!(db.stats().filter_bytes <= cap);
            assert_holds(&db, (0..12_000).step_by(50));
            empty_scans(&db, |n| db.prefix(absent_key(n)))
        });
        assert!(with_none > with_half, "{with_none} against {with_half}");
        assert!(with_half > 10 * with_all, "{with_half} against {with_all}");
    }
}

#[test]
fn a_lone_table_has_a_range_filter_unless_its_keys_are_dense() {
    let dir = tempdir().unwrap();
    let options = TableOptions::default().filter(FilterPolicy::none().range_filter(10.0));
    let [sparse, dense] = [1_000_003u64, 1].map(|step| {
        let path = dir.path().join(step.to_string());
        let mut writer = options.create(&path).unwrap();
        for number in 0..5000 {
            writer.put((number * step).to_be_bytes(), "").unwrap();
        }
        writer.finish().unwrap();
        options.open(&path).unwrap()
    });
    assert_eq!(sparse.range(500_000u64.to_be_bytes()..600_000u64.to_be_bytes()).count_entries(), 0);
    assert_eq!(sparse.stats().disk_reads, 0);
    assert_eq!(sparse.stats().range_filter_skips, 1);

    let info = sparse.info();
    assert_eq!(info.range_filter.unwrap().memory_bytes, sparse.stats().filter_bytes);
    assert_eq!(info.sections.iter().map(|section| section.bytes).sum::<u64>(), info.file_bytes);
    assert!(dense.info().range_filter.is_none());
    assert_eq!(dense.stats().filter_bytes, 0);
}
