//! Long prefixes and compressed values, against a list of the entries.

use std::path::Path;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::table::{Table, TableOptions};
use skipstone::{Bytes, Db, Options};
use tempfile::tempdir;

use crate::key;

type Entries = Vec<(Bytes, Bytes)>;

fn write(path: &Path, entries: &mut Entries) -> Table {
    entries.sort();
    entries.dedup_by(|a, b| a.0 == b.0);
    let options = TableOptions::default().cache_bytes(100_000);
    let mut writer = options.create(path).unwrap();
    entries.iter().for_each(|(key, value)| writer.put(key, value).unwrap());
    writer.finish().unwrap();
    options.open(path).unwrap()
}

fn assert_reads_as(table: &Table, entries: &Entries, rng: &mut StdRng) {
    table.verify().unwrap();
    assert!(table.iter().map(Result::unwrap).eq(entries.iter().cloned()));
    assert!(table.iter().rev().map(Result::unwrap).eq(entries.iter().rev().cloned()));
    for _ in 0..300 {
        let at = rng.random_range(0..entries.len());
        assert_eq!(table.get(&entries[at].0).unwrap().unwrap(), entries[at].1);
        let mut ends = [at, (at + rng.random_range(0..60)) % entries.len()].map(|at| {
            let mut key = entries[at].0.to_vec();
            key.truncate(
                key.len().saturating_sub(rng.random_range(0..2000) >> rng.random_range(0..14)),
            );
            key.extend(rng.random::<bool>().then(|| rng.random::<u8>()));
            key
        });
        ends.sort();
        let [start, end] =
            ends.each_ref().map(|end| entries.partition_point(|entry| entry.0 < end));
        let (found, expected) =
            (|| table.range(ends[0].clone()..ends[1].clone()), entries[start..end].iter());
        assert!(found().take(50).map(Result::unwrap).eq(expected.clone().take(50).cloned()));
        assert!(found().rev().take(50).map(Result::unwrap).eq(expected.rev().take(50).cloned()));
    }
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    StdRng::seed_from_u64(seed).random_iter().take(len).collect()
}

#[test]
fn long_prefixes_cost_once_whether_or_not_they_nest() {
    let (dir, rng) = (tempdir().unwrap(), &mut StdRng::seed_from_u64(0));
    // The prefixes at each depth, the length of each part, and the size and count of the values.
    let shapes: [(&[u64], _, _, u64); 6] = [
        (&[10], 184, 0, 20_000),
        (&[10], 984, 100, 8000),
        (&[10], 2084, 100, 12_000),
        (&[10], 2084, 9000, 300),
        (&[3, 9, 27], 690, 100, 14_000),
        (&[2, 300], 1040, 30, 6000),
    ];
    for (groups, part_len, value_len, count) in shapes {
        let part = |depth: usize, group| noise(group * 4 + depth as u64, part_len);
        let parts =
            groups.iter().enumerate().map(|(at, &n)| (0..n).map(|group| part(at, group)).collect());
        let parts: Vec<Vec<_>> = parts.collect();
        let entry = |n: u64| {
            let prefix = parts.iter().flat_map(|parts| &parts[n as usize % parts.len()]).copied();
            (prefix.chain(key(n).into_bytes()).collect(), noise(n, value_len).into())
        };
        let mut entries = (0..count).map(entry).collect();
        let table = write(&dir.path().join("table"), &mut entries);
        let stats = table.stats();
        let prefix_bytes = groups.iter().sum::<u64>() * part_len as u64;
        let once = prefix_bytes + count * (20 + value_len as u64);
        assert!(stats.table_bytes < once + 4 * prefix_bytes + once / 20, "{groups:?}: {stats:?}");
        assert!(stats.index_bytes < stats.table_bytes / 50, "{groups:?}: {stats:?}");
        assert_reads_as(&table, &entries, rng);
    }
}

/// Stretches of records of two kinds, with odd ones among them, and between those some noise.
fn records() -> Entries {
    let record = |n: u64, names: [&str; 5]| {
        let fields = names.iter().zip(noise(n, 5));
        let fields = fields.map(|(name, byte)| format!("\"{name}\":{},", u32::from(byte) * 37));
        format!("{{{}\"id\":\"{}\"}}", String::from_iter(fields), key(n)).into()
    };
    let value = |n: u64| match (n / 4000, n % 499) {
        (_, 0) => Vec::new(),
        (_, 1) => b"long ".repeat(n as usize % 3000),
        (_, 2) | (3, _) => noise(n, 100 + n as usize % 400),
        (0..3, _) => {
            record(n, ["logins this month", "followers", "unread messages", "age", "score"])
        }
        _ => {
            record(n, ["price in cents", "weight in grams", "warehouse", "days to deliver", "tax"])
        }
    };
    (0..24_000).map(|n| (format!("record/{n:07}").into(), value(n).into())).collect()
}

#[test]
fn values_that_resemble_one_another_are_compressed_against_dictionaries() {
    let (dir, mut entries) = (tempdir().unwrap(), records());
    let table = write(&dir.path().join("table"), &mut entries);
    let sections = table.info().sections;
    let dictionaries = sections.iter().find(|section| section.name == "dictionaries").unwrap();
    assert!((5000..13_000).contains(&dictionaries.bytes), "{dictionaries:?}");
    assert!(table.stats().index_bytes < table.stats().table_bytes / 50);
    assert_reads_as(&table, &entries, &mut StdRng::seed_from_u64(0));
}

#[test]
fn a_table_that_has_lost_its_index_and_dictionaries_is_repaired_whole() {
    let (dir, repaired, entries) = (tempdir().unwrap(), tempdir().unwrap(), records());
    let db = Db::open(&dir).unwrap();
    entries.iter().for_each(|(key, value)| db.put(key, value).unwrap());
    db.flush().unwrap();
    let info = db.tables().remove(0).info;
    drop(db);
    assert!(info.sections.iter().any(|section| section.name == "dictionaries"));
    let file = std::fs::OpenOptions::new().write(true).open(info.path).unwrap();
    file.set_len(info.sections[0].bytes).unwrap();

    Options::default().repair(&dir, &repaired).unwrap();
    assert!(Db::open(&repaired).unwrap().iter().map(Result::unwrap).eq(entries));
}

#[test]
fn tables_of_version_1_are_searched_and_scanned_through_the_cache() {
    for name in ["bloom.sst", "ribbon.sst"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/v1").join(name);
        let entries = Table::open(&path).unwrap().iter().map(Result::unwrap).collect();
        let table = TableOptions::default().cache_bytes(100_000).open(path).unwrap();
        assert_reads_as(&table, &entries, &mut StdRng::seed_from_u64(0));
        assert!(table.stats().cache_hits > 300);
    }
}
