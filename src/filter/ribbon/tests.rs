use std::convert::Infallible;
use std::sync::Arc;

use super::{RibbonFilter, RibbonLayout};
use crate::base::encoding::{Decoder, Encode, checksum};
use crate::filter::KeyHash;

fn hashes(keys: std::ops::Range<u64>) -> Vec<KeyHash> {
    keys.map(|key| KeyHash::of(key.to_le_bytes())).collect()
}

/// What a table stores.
struct Stored {
    layout: Arc<RibbonLayout>,
    columns: Vec<Vec<u8>>,
}

impl Stored {
    fn new(keys: &[KeyHash], columns: u32) -> Self {
        let (built, columns) = build(keys, columns);
        let mut bytes = Vec::new();
        built.encode(&mut bytes);
        let layout = RibbonLayout::decode(&mut Decoder::new(&bytes)).unwrap();
        assert_eq!(layout, built);
        assert!(columns.iter().all(|column| column.len() == layout.column_bytes()));
        Self { layout: Arc::new(layout), columns }
    }

    /// Also returns the columns that were read.
    fn resize(&self, filter: &RibbonFilter, columns: f64) -> (RibbonFilter, Vec<usize>) {
        let words = (columns * self.layout.blocks() as f64) as usize;
        let mut read = Vec::new();
        let Ok(filter) = filter.resized(words, |column| {
            read.push(column);
            Ok::<_, Infallible>(self.columns[column].clone())
        });
        assert_eq!((filter.words(), filter.memory_bytes()), (words, 16 * words));
        (filter, read)
    }

    fn load(&self, columns: f64) -> RibbonFilter {
        self.resize(&RibbonFilter::empty(self.layout.clone()), columns).0
    }
}

fn admitted(filter: &RibbonFilter, keys: &[KeyHash]) -> usize {
    keys.iter().filter(|&&hash| filter.contains_hash(hash)).count()
}

#[track_caller]
fn assert_follows_theory(filter: &RibbonFilter, keys: &[KeyHash], absent: &[KeyHash]) {
    assert_eq!(admitted(filter, keys), keys.len());
    let expected = filter.false_positive_rate() * absent.len() as f64;
    let found = admitted(filter, absent) as f64;
    // The share of keys that a part of a column covers is known only to about 1%.
    assert!(
        (found - expected).abs() <= 4.0 * expected.sqrt() + expected / 100.0,
        "{found}, {expected}"
    );
}

#[test]
fn each_column_halves_the_rate_and_part_of_one_does_its_part() {
    let (keys, absent) = (hashes(0..50_000), hashes(50_000..550_000));
    let stored = Stored::new(&keys, 20);
    for columns in [0.0, 0.5, 1.0, 3.9, 4.0, 4.5, 7.0, 9.75, 13.0, 20.0] {
        assert_follows_theory(&stored.load(columns), &keys, &absent);
    }
    assert_eq!(stored.load(7.0).false_positive_rate(), 1.0 / 128.0);
}

#[test]
fn the_rate_holds_at_ten_million_keys() {
    let keys = hashes(0..10_000_000);
    let filter = Stored::new(&keys, 12).load(12.0);
    assert_follows_theory(&filter, &keys[..1_000_000], &hashes(10_000_000..12_000_000));
}

#[test]
fn the_rate_holds_for_counters_short_keys_and_long_shared_prefixes() {
    let shapes: [fn(u32) -> KeyHash; 3] = [
        |n| KeyHash::of(n.to_string()),
        |n| KeyHash::of(&n.to_le_bytes()[..3]),
        |n| KeyHash::of(format!("{n:p>100}")),
    ];
    for shape in shapes {
        let all: Vec<_> = (0..300_000).map(shape).collect();
        let (keys, absent) = all.split_at(30_000);
        assert_follows_theory(&Stored::new(keys, 7).load(7.0), keys, absent);
    }
}

#[test]
fn tables_of_0_to_500_keys_hold_their_rate_in_every_width() {
    let absent = hashes(1 << 40..(1 << 40) + 2_000);
    let mut false_positives = 0;
    for count in 0..=500 {
        let keys = hashes(count << 16..(count << 16) + count);
        let columns = 6 + count as u32 % 27;
        let stored = Stored::new(&keys, columns);
        assert_eq!(admitted(&stored.load(columns.into()), &keys), keys.len());
        false_positives += admitted(&stored.load(6.0), &absent);
    }
    assert!(false_positives.abs_diff(501 * absent.len() / 64) < 500, "{false_positives}");
}

#[test]
fn memory_is_within_4_percent_of_the_lower_bound_from_30_000_keys() {
    for count in [30_000, 32_769, 45_000, 300_000] {
        let stored = Stored::new(&hashes(0..count), 10);
        let filter = stored.load(10.0);
        let bits = 8 * (filter.memory_bytes() + stored.layout.memory_bytes());
        let bound = count as f64 * -filter.false_positive_rate().log2();
        assert!(bits as f64 <= 1.04 * bound, "{bits} bits for {count} keys");
    }
}

#[test]
fn equal_hashes_and_hashes_that_share_a_half_are_built() {
    let some = hashes(0..10_000);
    for keys in [
        vec![some[1]; 10_000],
        some.repeat(3),
        some.iter().map(|&hash| KeyHash { high: 7, ..hash }).collect(),
        some.iter().map(|&hash| KeyHash { low: 7, ..hash }).collect(),
        (0..10_000).map(|low| KeyHash { low, high: 0 }).collect(),
    ] {
        assert_eq!(admitted(&Stored::new(&keys, 32).load(32.0), &keys), keys.len());
    }
}

#[test]
fn resizing_reads_only_the_columns_that_are_lacking() {
    let all = hashes(0..40_000);
    let stored = Stored::new(&all[..10_000], 12);
    let mut filter = stored.load(0.0);
    let steps = [
        (2.5, 0..3),
        (6.0, 2..6),
        (6.0, 0..0),
        (9.5, 6..10),
        (9.2, 0..0),
        (3.0, 0..0),
        (12.0, 3..12),
    ];
    for (columns, lacking) in steps {
        let read;
        (filter, read) = stored.resize(&filter, columns);
        assert_eq!(read, Vec::from_iter(lacking));
        let fresh = stored.load(columns);
        assert!(all.iter().all(|&hash| filter.contains_hash(hash) == fresh.contains_hash(hash)));
    }
    assert_eq!(stored.load(1.0).resized(filter.words(), Err).err(), Some(1));
}

#[test]
fn columns_keep_their_golden_bytes() {
    let stored = Stored::new(&hashes(0..20_000), 20);
    let mut bytes = Vec::new();
    stored.layout.encode(&mut bytes);
    bytes.extend(stored.columns.concat());
    assert_eq!(checksum(&bytes, 0), 0x4ebd_a3de);
}

#[test]
fn a_directory_is_refused_or_safe_to_probe() {
    let decode = |numbers: &[u64]| {
        let mut bytes = Vec::new();
        numbers.iter().for_each(|&number| bytes.put_varint(number));
        RibbonLayout::decode(&mut Decoder::new(&bytes))
    };
    let huge = u64::MAX;
    let refused: [&[u64]; 6] =
        [&[], &[0], &[1, 127, 0], &[1, 128, 1 << 16], &[1, huge, 0], &[huge, 128, 0]];
    assert!(refused.iter().all(|numbers| decode(numbers).is_err()));

    let keys = hashes(0..2_000);
    for slots in [128, 129, 255, 256, 257] {
        let layout = Arc::new(decode(&[2, 128, 9, slots, 65_535]).unwrap());
        let stored = Stored { columns: vec![vec![0; layout.column_bytes()]; 6], layout };
        for filter in (0..=24).map(|quarters| stored.load(f64::from(quarters) / 4.0)) {
            keys.iter().for_each(|&hash| filter.prefetch(hash));
            assert!(admitted(&filter, &keys) > 0);
        }
    }
}

fn build(hashes: &[KeyHash], columns: u32) -> (RibbonLayout, Vec<Vec<u8>>) {
    let built = super::build_ribbon(hashes.len(), hashes.iter().copied(), columns);
    (built.layout, built.columns)
}
