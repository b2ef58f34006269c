//! One table with no store around it.

use skipstone::table::{Table, TableOptions, TableWriter};
use skipstone::{Compression, Error, FilterPolicy};
use tempfile::tempdir;

use crate::{CountEntries, absent_key, key};

fn sorted_keys(count: u64) -> Vec<String> {
    let mut keys: Vec<_> = (0..count).map(key).collect();
    keys.sort();
    keys
}

/// Checks that a count of random events is within four standard deviations of its mean.
#[track_caller]
fn assert_is_about(count: u64, mean: f64) {
    assert!((count as f64 - mean).abs() < 4.0 * mean.sqrt(), "{count} for {mean}");
}

#[test]
fn a_table_reads_back_and_its_filter_spares_the_disk() {
    let keys = sorted_keys(30_000);
    let dir = tempdir().unwrap();
    let path = dir.path().join("table");
    let choices = [
        (FilterPolicy::bloom(10.0), Compression::Lz4),
        (FilterPolicy::ribbon(10.0), Compression::None),
    ];
    let [compressed, plain] = choices.map(|(policy, compression)| {
        let mut writer =
            TableOptions::default().filter(policy).compression(compression).create(&path).unwrap();
        for key in &keys {
            writer.put(key, key.repeat(4)).unwrap();
        }
        writer.finish().unwrap();

        let table = Table::open(&path).unwrap();
        assert!((0..30_000).all(|number| !table.contains(absent_key(number)).unwrap()));
        let stats = table.stats();
        let info = table.info();
        let expected = info.filter.unwrap().false_positive_rate * stats.filter_checks as f64;
        assert_eq!(stats.disk_reads, stats.false_positives);
        assert_is_about(stats.disk_reads, expected);

        for key in keys.iter().step_by(11) {
            assert_eq!(table.get(key).unwrap().unwrap(), key.repeat(4));
        }
        assert!(table.iter().rev().map(|entry| entry.unwrap().0).eq(keys.iter().rev().cloned()));
        assert_eq!(table.range(&keys[10][..]..&keys[900][..]).count_entries(), 890);
        assert_eq!(info.sections.iter().map(|section| section.bytes).sum::<u64>(), info.file_bytes);
        table.verify().unwrap();
        info.file_bytes
    });
    assert!(compressed < plain / 2);
}

#[test]
fn a_refused_key_changes_nothing_and_an_unfinished_table_leaves_nothing() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("table");
    let mut writer = TableWriter::create(&path).unwrap();
    writer.put("b", "1").unwrap();
    for key in ["a", "b"] {
        assert!(matches!(writer.put(key, "2"), Err(Error::InvalidInput { .. })));
    }
    writer.finish().unwrap();

    TableWriter::create(&path).unwrap().put("c", "3").unwrap();
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 1);
    let entries: Vec<_> = Table::open(&path).unwrap().iter().map(Result::unwrap).collect();
    assert_eq!(entries, [("b".into(), "1".into())]);
}

#[test]
fn the_filters_of_a_large_table_keep_their_rates() {
    let keys = sorted_keys(50_000);
    let dir = tempdir().unwrap();
    let path = dir.path().join("table");
    for policy in [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon] {
        let mut writer = TableOptions::default().filter(policy(7.0)).create(&path).unwrap();
        for key in &keys {
            writer.put(key, "").unwrap();
        }
        writer.finish().unwrap();

        let table = Table::open(&path).unwrap();
        table.verify().unwrap();
        assert!((0..100_000).all(|number| !table.contains(absent_key(number)).unwrap()));
        let expected = table.info().filter.unwrap().false_positive_rate * 100_000.0;
        assert_is_about(table.stats().false_positives, expected);
    }
}
