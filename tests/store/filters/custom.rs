//! Filters that users supply, sound and unsound.

use std::panic::{RefUnwindSafe, UnwindSafe};

use skipstone::filter::CustomFilter;
use skipstone::table::TableOptions;
use skipstone::{Error, FilterKind, FilterPolicy, PrefixRule};
use tempfile::tempdir;

use crate::{CountEntries, absent_key, assert_holds, bare, fill, key, reads, wasted_reads};

/// A sorted list of checksums, which misbehaves as its name says.
pub struct Checksums(pub &'static str);

impl CustomFilter for Checksums {
    fn name(&self) -> &str {
        self.0
    }

    fn build(&self, keys: &[&[u8]], _: f64) -> Vec<u8> {
        assert!(keys.is_sorted_by(|a, b| a < b));
        let kept = match self.name() {
            "panics in build" => panic!("as its name says"),
            "forgets a key" => &keys[1..],
            _ => keys,
        };
        let mut sums: Vec<_> = kept.iter().map(|key| crc32fast::hash(key).to_be_bytes()).collect();
        sums.sort_unstable();
        sums.into_flattened()
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        assert!(key != b"8, which panics");
        let (sums, _) = filter.as_chunks();
        sums.binary_search(&crc32fast::hash(key).to_be_bytes()).is_ok()
    }
}

fn policy() -> FilterPolicy {
    FilterPolicy::custom(&Checksums("checksums"), 10.0)
}

#[test]
fn a_custom_filter_skips_keys_and_rows_and_is_never_rewritten() {
    fn keeps_its_traits(_: impl Copy + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe) {}
    keeps_its_traits(policy());

    let dir = tempdir().unwrap();
    let db = bare(32 << 10).filter(policy().prefix_rule(PrefixRule::Fixed(9))).open(&dir).unwrap();
    fill(&db, 0..3000);
    assert_holds(&db, 0..3000);
    assert_eq!(wasted_reads(&db, (0..1000).map(absent_key)), 0);

    let scan_absent_rows = || {
        for number in 0..1000 {
            assert_eq!(db.prefix(&absent_key(number)[..9]).count_entries(), 0);
        }
    };
    assert_eq!(reads(&db, scan_absent_rows), 0);
    assert_eq!(db.prefix(&key(5)[..9]).count_entries(), 1);
    assert_eq!(db.get("8, which panics").unwrap(), None);

    let filter = db.tables()[0].info.filter.clone().unwrap();
    assert_eq!(filter.kind, FilterKind::Custom);
    assert_eq!(filter.custom_name.as_deref(), Some("checksums"));

    db.set_filter_memory_bytes(10_000).unwrap();
    assert!((1..=10_000).contains(&db.stats().filter_bytes));
}

#[test]
fn a_reader_without_the_filter_reads_right_and_keeps_its_name() {
    let dir = tempdir().unwrap();
    fill(&bare(1 << 20).filter(policy()).open(&dir).unwrap(), 0..1000);
    for _ in 0..2 {
        let db = bare(1 << 20).inherit_filter(true).open(&dir).unwrap();
        assert_eq!(db.filter_policy(), policy());
        assert_eq!(db.filter_policy().custom_name(), Some("checksums"));
        assert!(wasted_reads(&db, (0..100).map(absent_key)) > 90);
        fill(&db, 1000..1100);
        assert_holds(&db, 0..1100);
        assert_eq!(db.tables()[0].info.filter.as_ref().unwrap().kind, FilterKind::Bloom);
        assert!(db.verify().unwrap().damage.is_empty());
    }

    let db = bare(1 << 20).filter(policy()).inherit_filter(true).open(&dir).unwrap();
    assert!(wasted_reads(&db, (0..100).map(absent_key)) < 10);
    db.compact().unwrap();
    assert_eq!(db.tables()[0].info.filter.as_ref().unwrap().kind, FilterKind::Custom);
}

#[test]
fn an_unsound_filter_costs_its_table_the_filter_and_nothing_more() {
    for filter in [&Checksums("panics in build"), &Checksums("forgets a key")] {
        let dir = tempdir().unwrap();
        let db = bare(1 << 20).filter(FilterPolicy::custom(filter, 10.0)).open(&dir).unwrap();
        fill(&db, 0..100);
        fill(&db, 100..200);
        assert_holds(&db, 0..200);
        let tables = db.tables();
        assert!(!tables.is_empty() && tables.iter().all(|table| table.info.filter.is_none()));
    }
}

#[test]
fn a_lone_table_uses_the_filter_that_it_is_opened_with_and_a_name_must_be_plain() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("table");
    let options = TableOptions::default().filter(policy());
    let mut writer = options.create(&path).unwrap();
    writer.put("a", "").unwrap();
    writer.put("z", "").unwrap();
    writer.finish().unwrap();

    for (options, reads) in [(options, 0), (TableOptions::default(), 1)] {
        let table = options.open(&path).unwrap();
        assert_eq!(table.get("m").unwrap(), None);
        assert_eq!(table.stats().disk_reads, reads);
    }

    for name in ["", "line\nbreak", "x".repeat(64).leak()] {
        let policy = FilterPolicy::custom(Box::leak(Box::new(Checksums(name))), 10.0);
        assert!(matches!(bare(1).filter(policy).open(&dir), Err(Error::InvalidInput { .. })));
    }
}
