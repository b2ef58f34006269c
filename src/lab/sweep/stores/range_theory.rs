//! The reads that theory expects of a scan, among keys that are spread evenly over the key range.

use crate::{Bytes, Db, TableSummary};

/// For a range that takes a share `width` of the key range. A run is read if it has a key in the
/// range. Otherwise it is read in vain if a table covers the range, and its range filter says
/// "maybe".
pub fn expected_reads_per_scan(db: &Db, width: f64) -> f64 {
    let store_keys = db.stats().table_entries as f64;
    let false_positive_rate = range_filter_rate(db);

    let mut reads = 0.0;
    for run in db.tables().chunk_by(|table, next| table.run == next.run) {
        let run_keys: f64 = run.iter().map(|table| table.info.entries as f64).sum();
        let has_key = chance_of_key(store_keys * width, run_keys / store_keys);
        let covered: f64 = run.iter().map(share_covered).sum();
        reads += has_key + (1.0 - has_key) * covered * false_positive_rate;
    }
    reads
}

/// The chance that a table's range filter says "maybe" of an empty range.
fn range_filter_rate(db: &Db) -> f64 {
    let Some(bits) = db.filter_policy().range_bits_per_key() else { return 1.0 };

    // Together, the slots at the two ends stick out of the range by one slot.
    let slots_per_key = (bits - 2.0).exp2();
    1.0 - (-1.0 / slots_per_key).exp()
}

/// The chance that a run with a `share` of the keys has one in a range. The store's keys in the
/// range are a Poisson number with that `mean`, and its runs take them in turns.
fn chance_of_key(mean: f64, share: f64) -> f64 {
    let mut chance_of_no_key = 0.0;
    let mut count = 0.0;
    let mut chance_of_count = (-mean).exp();

    // With more keys than this in the range, the run is sure to have one.
    while count * share < 1.0 {
        chance_of_no_key += chance_of_count * (1.0 - count * share);
        count += 1.0;
        chance_of_count *= mean / count;
    }
    1.0 - chance_of_no_key
}

/// The share of the key range that lies between a table's first key and its last.
fn share_covered(table: &TableSummary) -> f64 {
    position(&table.info.last_key) - position(&table.info.first_key)
}

/// Where a generated key lies in the key range, from 0 to 1.
fn position(key: &Option<Bytes>) -> f64 {
    let Some(key) = key else { return 0.0 };

    let mut position = 0.0;
    for digit in key.iter().rev().filter_map(|&byte| char::from(byte).to_digit(16)) {
        position = (position + f64::from(digit)) / 16.0;
    }
    position
}
