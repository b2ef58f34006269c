//! What a table does that its public methods cannot show.

use tempfile::TempDir;

use super::options::TableOptions;
use super::table::Table;
use crate::filter::{CustomFilter, FilterPolicy, KeyHash};
use crate::scan::{Cursor, Scan};
use crate::storage::ReadPurpose;
use crate::table::filter::loaded::FilterAnswer;
use crate::table::read::cursor::TableCursor;

/// A filter that holds the table's one key.
struct Exact;

impl CustomFilter for Exact {
    fn name(&self) -> &str {
        "exact"
    }

    fn build(&self, keys: &[&[u8]], _: f64) -> Vec<u8> {
        keys.concat()
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        filter == key
    }
}

fn exact_policy() -> FilterPolicy {
    FilterPolicy::custom(&Exact, 10.0)
}

/// A table of one key, opened with a block cache and without the code of its filter.
fn table_in(dir: &TempDir) -> Table {
    let path = dir.path().join("table");
    let mut writer = TableOptions::default().filter(exact_policy()).create(&path).unwrap();
    writer.put("key", "value").unwrap();
    writer.finish().unwrap();
    TableOptions::default().cache_bytes(1 << 20).open(&path).unwrap()
}

#[test]
fn a_background_scan_is_counted_apart_and_leaves_the_cache_alone() {
    let dir = tempfile::tempdir().unwrap();
    let table = table_in(&dir);
    let before = table.stats();

    let mut cursor = TableCursor::new(table.reader.clone(), Scan::BACKGROUND);
    assert!(cursor.seek(Some(b"key")).unwrap().is_some());

    let after = table.stats();
    assert_eq!(after.upkeep_reads - before.upkeep_reads, 1);
    assert_eq!(after.disk_reads, 0);
    assert_eq!(after.cache_bytes, 0);
}

#[test]
fn a_custom_filter_can_be_registered_after_its_table_is_opened() {
    let dir = tempfile::tempdir().unwrap();
    let table = table_in(&dir);
    let reader = &table.reader;
    assert!(reader.filter_header().is_none());

    reader.file.storage.known_filters().register(exact_policy());
    reader.resize_filter(usize::MAX, ReadPurpose::FilterLoad).unwrap();
    assert_eq!(reader.filter().ask(b"other", KeyHash::of("other")), FilterAnswer::Absent);
}
