//! Long prefixes and compressed values, against a list of the entries.

use std::path::Path;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::table::{Table, TableOptions};
use skipstone::{Bytes, Db, Options};
use tempfile::tempdir;

use crate::key;

type Entries = Vec<(Bytes, Bytes)>;

/// Sorts `entries`, and writes them as a table.
fn write(path: &Path, entries: &mut Entries) -> Table {
    entries.sort();
    entries.dedup_by(|a, b| a.0 == b.0);
    let options = TableOptions::default().cache_bytes(100_000);
    let mut writer = options.create(path).unwrap();
    for (key, value) in entries {
        writer.put(key, value).unwrap();
    }
    writer.finish().unwrap();
    options.open(path).unwrap()
}

/// A bound near `key`: any part of its start, perhaps with one more byte.
fn bound_near(key: &[u8], rng: &mut StdRng) -> Vec<u8> {
    // Short cuts are far more likely than long ones.
    let cut = rng.random_range(0..2000) >> rng.random_range(0..14);
    let mut bound = key[..key.len().saturating_sub(cut)].to_vec();
    if rng.random() {
        bound.push(rng.random());
    }
    bound
}

/// Compares whole scans, and random lookups and short scans, with `entries`.
fn assert_reads_as(table: &Table, entries: &Entries, rng: &mut StdRng) {
    table.verify().unwrap();
    assert!(table.iter().map(Result::unwrap).eq(entries.iter().cloned()));
    assert!(table.iter().rev().map(Result::unwrap).eq(entries.iter().rev().cloned()));

    for _ in 0..300 {
        let at = rng.random_range(0..entries.len());
        let (key, value) = &entries[at];
        assert_eq!(table.get(key).unwrap().unwrap(), value);

        let (other_key, _) = &entries[(at + rng.random_range(0..60)) % entries.len()];
        let mut bounds = [bound_near(key, rng), bound_near(other_key, rng)];
        bounds.sort();
        let [start, end] = bounds;

        let position = |bound: &Vec<u8>| entries.partition_point(|(key, _)| key < bound);
        let expected = entries[position(&start)..position(&end)].iter().cloned();
        let scan = || table.range(start.clone()..end.clone());
        assert!(scan().take(50).map(Result::unwrap).eq(expected.clone().take(50)));
        assert!(scan().rev().take(50).map(Result::unwrap).eq(expected.rev().take(50)));
    }
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    StdRng::seed_from_u64(seed).random_iter().take(len).collect()
}

/// Entries whose keys start with one long part for each level of a hierarchy.
#[derive(Debug)]
struct Hierarchy {
    /// How many different parts each level has.
    parts_by_level: &'static [u64],
    part_bytes: usize,
    value_bytes: usize,
    count: u64,
}

impl Hierarchy {
    fn entries(&self) -> Entries {
        let mut levels: Vec<Vec<_>> = Vec::new();
        for (level, &parts) in (0..).zip(self.parts_by_level) {
            levels.push((0..parts).map(|part| noise(part * 4 + level, self.part_bytes)).collect());
        }

        let mut entries = Entries::new();
        for number in 0..self.count {
            let mut whole_key = Vec::new();
            for parts in &levels {
                whole_key.extend_from_slice(&parts[number as usize % parts.len()]);
            }
            whole_key.extend_from_slice(key(number).as_bytes());
            entries.push((whole_key.into(), noise(number, self.value_bytes).into()));
        }
        entries
    }
}

#[test]
fn long_prefixes_cost_once_whether_or_not_they_nest() {
    let dir = tempdir().unwrap();
    let mut rng = StdRng::seed_from_u64(0);
    let shapes = [
        Hierarchy { parts_by_level: &[10], part_bytes: 184, value_bytes: 0, count: 20_000 },
        Hierarchy { parts_by_level: &[10], part_bytes: 984, value_bytes: 100, count: 8000 },
        Hierarchy { parts_by_level: &[10], part_bytes: 2084, value_bytes: 100, count: 12_000 },
        Hierarchy { parts_by_level: &[10], part_bytes: 2084, value_bytes: 9000, count: 300 },
        Hierarchy { parts_by_level: &[3, 9, 27], part_bytes: 690, value_bytes: 100, count: 14_000 },
        Hierarchy { parts_by_level: &[2, 300], part_bytes: 1040, value_bytes: 30, count: 6000 },
    ];
    for shape in shapes {
        let mut entries = shape.entries();
        let table = write(&dir.path().join("table"), &mut entries);

        let prefix_bytes = shape.parts_by_level.iter().sum::<u64>() * shape.part_bytes as u64;
        let once = prefix_bytes + shape.count * (20 + shape.value_bytes as u64);
        let stats = table.stats();
        assert!(stats.table_bytes < once + 4 * prefix_bytes + once / 20, "{shape:?}: {stats:?}");
        assert!(stats.index_bytes < stats.table_bytes / 50, "{shape:?}: {stats:?}");
        assert_reads_as(&table, &entries, &mut rng);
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
    let dir = tempdir().unwrap();
    let mut entries = records();
    let table = write(&dir.path().join("table"), &mut entries);
    let sections = table.info().sections;
    let dictionaries = sections.iter().find(|section| section.name == "dictionaries").unwrap();
    assert!((5000..13_000).contains(&dictionaries.bytes), "{dictionaries:?}");
    assert!(table.stats().index_bytes < table.stats().table_bytes / 50);
    assert_reads_as(&table, &entries, &mut StdRng::seed_from_u64(0));
}

#[test]
fn a_table_that_has_lost_its_index_and_dictionaries_is_repaired_whole() {
    let dir = tempdir().unwrap();
    let repaired = tempdir().unwrap();
    let entries = records();
    let db = Db::open(&dir).unwrap();
    for (key, value) in &entries {
        db.put(key, value).unwrap();
    }
    db.flush().unwrap();
    let info = db.tables().remove(0).info;
    drop(db);
    assert!(info.sections.iter().any(|section| section.name == "dictionaries"));

    // Only the blocks are left.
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
