//! One table with no store around it.

use skipstone::table::{Table, TableOptions, TableWriter};
use skipstone::{Compression, Error, FilterPolicy};
use tempfile::tempdir;

use crate::{CountEntries, absent_key, key};

#[test]
fn a_table_reads_back_and_its_filter_spares_the_disk() {
    let mut keys: Vec<_> = (0..30_000).map(key).collect();
    keys.sort();
    let dir = tempdir().unwrap();
    let path = dir.path().join("table");
    let choices = [
        (FilterPolicy::bloom(10.0), Compression::Lz4),
        (FilterPolicy::ribbon(10.0), Compression::None),
    ];
    let [compressed, plain] = choices.map(|(policy, compression)| {
        let mut writer =
            TableOptions::default().filter(policy).compression(compression).create(&path).unwrap();
        keys.iter().for_each(|key| writer.put(key, key.repeat(4)).unwrap());
        writer.finish().unwrap();

        let table = Table::open(&path).unwrap();
        assert!((0..30_000).all(|number| !table.contains(absent_key(number)).unwrap()));
        let (stats, info) = (table.stats(), table.info());
        let expected = info.filter.unwrap().false_positive_rate * stats.filter_checks as f64;
        assert_eq!(stats.disk_reads, stats.false_positives);
        assert!((stats.disk_reads as f64 - expected).abs() < 4.0 * expected.sqrt());
        assert!(
            keys.iter().step_by(11).all(|key| table.get(key).unwrap().unwrap() == key.repeat(4))
        );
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
    assert!(
        ["a", "b"]
            .iter()
            .all(|key| matches!(writer.put(key, "2"), Err(Error::InvalidInput { .. })))
    );
    writer.finish().unwrap();

    TableWriter::create(&path).unwrap().put("c", "3").unwrap();
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 1);
    let entries: Vec<_> = Table::open(&path).unwrap().iter().map(Result::unwrap).collect();
    assert_eq!(entries, [("b".into(), "1".into())]);
}

#[test]
fn the_filters_of_a_large_table_keep_their_rates() {
    let mut keys: Vec<_> = (0..50_000).map(key).collect();
    keys.sort();
    let dir = tempdir().unwrap();
    let path = dir.path().join("table");
    for policy in [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon] {
        let mut writer = TableOptions::default().filter(policy(7.0)).create(&path).unwrap();
        keys.iter().for_each(|key| writer.put(key, "").unwrap());
        writer.finish().unwrap();
        let table = Table::open(&path).unwrap();
        table.verify().unwrap();
        assert!((0..100_000).all(|number| !table.contains(absent_key(number)).unwrap()));
        let expected = table.info().filter.unwrap().false_positive_rate * 100_000.0;
        assert!((table.stats().false_positives as f64 - expected).abs() < 4.0 * expected.sqrt());
    }
}
