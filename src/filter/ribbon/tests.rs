//! Ribbon filters hold their keys and their rate at every size, and keep their stored bytes.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use super::{RibbonFilter, RibbonLayout, build_ribbon};
use crate::base::encoding::{Decoder, Encode, checksum};
use crate::base::error::Malformed;
use crate::filter::hash::{KeyHash, test_hashes};

/// What a table stores.
struct StoredRibbon {
    layout: Arc<RibbonLayout>,
    columns: Vec<Vec<u8>>,
}

struct Resized {
    filter: RibbonFilter,
    columns_read: Vec<usize>,
}

impl StoredRibbon {
    /// Builds a filter, and checks that its layout survives being stored.
    fn new(keys: &[KeyHash], column_count: u32) -> Self {
        let built = build_ribbon(keys.len(), keys.iter().copied(), column_count);

        let mut bytes = Vec::new();
        built.layout.encode(&mut bytes);
        let layout = RibbonLayout::decode(&mut Decoder::new(&bytes)).unwrap();
        assert_eq!(layout, built.layout);
        assert!(built.columns.iter().all(|column| column.len() == layout.column_bytes()));

        Self { layout: Arc::new(layout), columns: built.columns }
    }

    fn resize(&self, filter: &RibbonFilter, columns: f64) -> Resized {
        let words = (columns * self.layout.blocks() as f64) as usize;
        let mut columns_read = Vec::new();
        let Ok(filter) = filter.resized(words, |column| {
            columns_read.push(column);
            Ok::<_, Infallible>(self.columns[column].clone())
        });

        assert_eq!(filter.words(), words);
        assert_eq!(filter.memory_bytes(), 16 * words);
        Resized { filter, columns_read }
    }

    fn load(&self, columns: f64) -> RibbonFilter {
        let empty = RibbonFilter::empty(self.layout.clone());
        self.resize(&empty, columns).filter
    }
}

fn count_admitted(filter: &RibbonFilter, keys: &[KeyHash]) -> usize {
    keys.iter().filter(|&&hash| filter.contains_hash(hash)).count()
}

#[track_caller]
fn assert_holds(filter: &RibbonFilter, keys: &[KeyHash]) {
    assert_eq!(count_admitted(filter, keys), keys.len());
}

#[track_caller]
fn assert_follows_theory(filter: &RibbonFilter, keys: &[KeyHash], absent: &[KeyHash]) {
    assert_holds(filter, keys);

    let expected = filter.false_positive_rate() * absent.len() as f64;
    let found = count_admitted(filter, absent) as f64;
    // The share of keys that a part of a column covers is known only to about 1%.
    let tolerance = 4.0 * expected.sqrt() + expected / 100.0;
    assert!((found - expected).abs() <= tolerance, "{found} for {expected}");
}

#[test]
fn each_column_halves_the_rate_and_part_of_one_does_its_part() {
    let keys = test_hashes(0..50_000);
    let absent = test_hashes(50_000..550_000);
    let stored = StoredRibbon::new(&keys, 20);
    for columns in [0.0, 0.5, 1.0, 3.9, 4.0, 4.5, 7.0, 9.75, 13.0, 20.0] {
        assert_follows_theory(&stored.load(columns), &keys, &absent);
    }
    assert_eq!(stored.load(7.0).false_positive_rate(), 1.0 / 128.0);
}

#[test]
fn the_rate_holds_at_ten_million_keys() {
    let keys = test_hashes(0..10_000_000);
    let filter = StoredRibbon::new(&keys, 12).load(12.0);
    assert_follows_theory(&filter, &keys[..1_000_000], &test_hashes(10_000_000..12_000_000));
}

#[test]
fn the_rate_holds_for_counters_short_keys_and_long_shared_prefixes() {
    let key_shapes: [fn(u32) -> KeyHash; 3] = [
        |n| KeyHash::of(n.to_string()),
        |n| KeyHash::of(&n.to_le_bytes()[..3]),
        |n| KeyHash::of(format!("{n:p>100}")),
    ];
    for key_shape in key_shapes {
        let all: Vec<_> = (0..300_000).map(key_shape).collect();
        let (keys, absent) = all.split_at(30_000);
        assert_follows_theory(&StoredRibbon::new(keys, 7).load(7.0), keys, absent);
    }
}

#[test]
fn tables_of_0_to_500_keys_hold_their_rate_in_every_width() {
    let absent = test_hashes(1 << 40..(1 << 40) + 2_000);
    let mut false_positives = 0;
    for key_count in 0..=500 {
        let first_key = key_count << 16;
        let keys = test_hashes(first_key..first_key + key_count);
        let column_count = 6 + key_count as u32 % 27;
        let stored = StoredRibbon::new(&keys, column_count);

        assert_holds(&stored.load(column_count.into()), &keys);
        false_positives += count_admitted(&stored.load(6.0), &absent);
    }

    // Six columns admit one absent key in 64.
    let expected = 501 * absent.len() / 64;
    assert!(false_positives.abs_diff(expected) < 500, "{false_positives} for {expected}");
}

#[test]
fn memory_is_within_4_percent_of_the_lower_bound_from_30_000_keys() {
    for key_count in [30_000, 32_769, 45_000, 300_000] {
        let stored = StoredRibbon::new(&test_hashes(0..key_count), 10);
        let filter = stored.load(10.0);

        let bits = 8 * (filter.memory_bytes() + stored.layout.memory_bytes());
        let lower_bound = key_count as f64 * -filter.false_positive_rate().log2();
        assert!(bits as f64 <= 1.04 * lower_bound, "{bits} bits for {key_count} keys");
    }
}

#[test]
fn equal_hashes_and_hashes_that_share_a_half_are_built() {
    let distinct = test_hashes(0..10_000);
    for keys in [
        vec![distinct[1]; 10_000],
        distinct.repeat(3),
        distinct.iter().map(|&hash| KeyHash { high: 7, ..hash }).collect(),
        distinct.iter().map(|&hash| KeyHash { low: 7, ..hash }).collect(),
        (0..10_000).map(|low| KeyHash { low, high: 0 }).collect(),
    ] {
        assert_holds(&StoredRibbon::new(&keys, 32).load(32.0), &keys);
    }
}

#[test]
fn resizing_reads_only_the_columns_that_are_lacking() {
    struct Step {
        columns: f64,
        reads: Range<usize>,
    }
    let steps = [
        Step { columns: 2.5, reads: 0..3 },
        Step { columns: 6.0, reads: 2..6 },
        Step { columns: 6.0, reads: 0..0 },
        Step { columns: 9.5, reads: 6..10 },
        Step { columns: 9.2, reads: 0..0 },
        Step { columns: 3.0, reads: 0..0 },
        Step { columns: 12.0, reads: 3..12 },
    ];

    let probes = test_hashes(0..40_000);
    let stored = StoredRibbon::new(&probes[..10_000], 12);
    let mut filter = stored.load(0.0);
    for step in steps {
        let resized = stored.resize(&filter, step.columns);
        assert_eq!(resized.columns_read, Vec::from_iter(step.reads));
        filter = resized.filter;

        let fresh = stored.load(step.columns);
        for &hash in &probes {
            assert_eq!(filter.contains_hash(hash), fresh.contains_hash(hash));
        }
    }
}

#[test]
fn resizing_stops_at_the_first_column_that_cannot_be_read() {
    let stored = StoredRibbon::new(&test_hashes(0..10_000), 12);
    let all_words = 12 * stored.layout.blocks();
    let fail_with_column = Err;
    assert_eq!(stored.load(1.0).resized(all_words, fail_with_column).err(), Some(1));
}

#[test]
fn columns_keep_their_golden_bytes() {
    let stored = StoredRibbon::new(&test_hashes(0..20_000), 20);
    let mut bytes = Vec::new();
    stored.layout.encode(&mut bytes);
    bytes.extend(stored.columns.concat());
    assert_eq!(checksum(&bytes, 0), 0x4ebd_a3de);
}

/// A directory is a count of segments, and then each one's slots and seed.
fn decode_directory(numbers: &[u64]) -> Result<RibbonLayout, Malformed> {
    let mut bytes = Vec::new();
    for &number in numbers {
        bytes.put_varint(number);
    }
    RibbonLayout::decode(&mut Decoder::new(&bytes))
}

#[test]
fn a_directory_that_is_out_of_range_is_refused() {
    let directories: [&[u64]; 6] =
        [&[], &[0], &[1, 127, 0], &[1, 128, 1 << 16], &[1, u64::MAX, 0], &[u64::MAX, 128, 0]];
    for directory in directories {
        assert!(decode_directory(directory).is_err(), "{directory:?}");
    }
}

#[test]
fn a_directory_that_ends_near_the_edge_of_a_block_is_safe_to_probe() {
    let keys = test_hashes(0..2_000);
    for slots in [128, 129, 255, 256, 257] {
        let layout = Arc::new(decode_directory(&[2, 128, 9, slots, 65_535]).unwrap());
        let columns = vec![vec![0; layout.column_bytes()]; 6];
        let stored = StoredRibbon { layout, columns };

        for quarter_columns in 0..=24 {
            let filter = stored.load(f64::from(quarter_columns) / 4.0);
            for &hash in &keys {
                filter.prefetch(hash);
            }
            assert!(count_admitted(&filter, &keys) > 0);
        }
    }
}
