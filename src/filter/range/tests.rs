//! Range filters never rule out a key, rule out most empty ranges, and survive damage.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{RangeFilter, RangeFilterBuilder};
use crate::base::encoding::checksum;
use crate::base::key::{KeyRange, successor};
use crate::filter::hash::scramble;

type Key = Vec<u8>;

fn sorted(keys: impl IntoIterator<Item = Key>) -> Vec<Key> {
    let mut keys = Vec::from_iter(keys);
    keys.sort();
    keys.dedup();
    keys
}

/// The filter as a table stores it, if the keys get one.
fn build(sorted_keys: &[Key], bits_per_key: f64) -> Option<Vec<u8>> {
    let mut builder = RangeFilterBuilder::new(bits_per_key);
    for key in sorted_keys {
        builder.add(key);
    }
    builder.finish()
}

fn bits_per_key(filter: &RangeFilter, keys: &[Key]) -> f64 {
    8.0 * filter.memory_bytes() as f64 / keys.len() as f64
}

/// Keys of several shapes in one set. Each is an earlier key and a little more.
fn ragged_keys(rng: &mut StdRng, count: usize) -> Vec<Key> {
    let alphabets: [&[u8]; 5] =
        [b"\0\x01\xfe\xff", b"0123456789abcdef", b"09AZaz+/-_", b"\0", b"/5"];
    let mut stems = vec![Key::new()];
    let mut keys = Vec::new();
    for _ in 0..count {
        let stem = rng.random_range(0..stems.len());
        let alphabet = alphabets[stem % alphabets.len()];
        let mut key = stems[stem].clone();
        for _ in 0..rng.random_range(0..12) {
            key.push(*alphabet.choose(rng).unwrap());
        }

        if rng.random_ratio(1, 150) {
            stems.push(key.clone());
        }
        keys.push(key);
    }
    keys
}

#[test]
fn no_range_that_holds_a_key_is_ruled_out() {
    let rng = &mut StdRng::seed_from_u64(1);
    let mut ruled_out = 0;
    for round in 0..120 {
        let count = [2, 9, 300, 6000][round % 4];
        let bits_per_key = [0.1, 4.5, 10.0, 20.0, 64.0][round % 5];
        let mut bounds = ragged_keys(rng, count);
        let keys = sorted(bounds.iter().step_by(2).cloned());
        let Some(bytes) = build(&keys, bits_per_key) else { continue };
        let filter = RangeFilter::decode(&bytes).unwrap();

        // Ranges also start and end just after each key, and at a near miss of it.
        for key in &keys {
            let prefix = &key[..rng.random_range(0..=key.len())];
            bounds.push(successor(key).to_vec());
            bounds.push([prefix, &[rng.random()]].concat());
        }
        let bounds = sorted(bounds);

        let keys_below = |bound: &Key| keys.partition_point(|key| key < bound);
        for window in bounds.windows(2).chain(bounds.windows(4)) {
            let start = &window[0];
            let end = &window[window.len() - 1];
            if !filter.may_hold(start, end) {
                assert_eq!(keys_below(start), keys_below(end), "round {round}: {start:?}..{end:?}");
                ruled_out += 1;
            }
        }
    }
    assert!(ruled_out > 20_000, "{ruled_out}");
}

/// A family of keys that applications use. Even numbers give the keys that are stored, and odd
/// numbers absent keys among them.
struct KeyShape {
    name: &'static str,
    key: fn(u64) -> Key,
}

impl KeyShape {
    fn stored_keys(&self) -> Vec<Key> {
        sorted((0..60_000).step_by(2).map(self.key))
    }

    fn absent_keys(&self) -> Vec<Key> {
        (1..60_000).step_by(2).map(self.key).collect()
    }
}

const KEY_SHAPES: [KeyShape; 10] = [
    KeyShape { name: "integers", key: |n| id(n).to_be_bytes().into() },
    KeyShape { name: "decimal ids", key: |n| id(n).to_string().into() },
    KeyShape { name: "ten tenants", key: |n| tenant_key(n / 6000, n) },
    KeyShape { name: "100 tenants", key: |n| tenant_key(n / 600, n) },
    KeyShape { name: "rows", key: row_key },
    KeyShape { name: "times", key: |n| time(n).to_be_bytes().into() },
    KeyShape {
        name: "decimal sensors",
        key: |n| format!("sensor/{:04}/{}", n / 600, time(n % 600)).into(),
    },
    KeyShape {
        name: "binary sensors",
        key: |n| [n / 200, time(n % 200)].map(u64::to_be_bytes).concat(),
    },
    KeyShape {
        name: "named sensors",
        key: |n| format!("{}:{}", name(n / 1000), time(n % 1000)).into(),
    },
    KeyShape { name: "dates", key: |n| date_key(time(n)) },
];

fn id(number: u64) -> u64 {
    scramble(number + 1)
}

/// Up to nine hex digits.
fn name(number: u64) -> String {
    format!("{:x}", id(number) >> (28 + 4 * (number % 6)))
}

/// The time of a sensor's reading. Even readings are an hour apart, and odd ones fall between.
fn time(reading: u64) -> u64 {
    let hour_start = 1_700_000_000 + reading / 2 * 3600;
    if reading.is_multiple_of(2) { hour_start } else { hour_start + 1 + id(reading) % 3599 }
}

fn tenant_key(tenant: u64, user: u64) -> Key {
    format!("tenant/{}/users/{:016x}", name(tenant), id(user)).into()
}

/// Ten keys share a row. The odd numbers have rows of their own.
fn row_key(number: u64) -> Key {
    let row = number / 20 * 2 + number % 2;
    let column = number / 2 % 10;
    format!("{:016X}/{column}", id(row)).into()
}

/// The time as text, in a calendar whose months all have 30 days.
fn date_key(seconds: u64) -> Key {
    let days = seconds / 86_400;
    let year = 1970 + days / 360;
    let month = 1 + days / 30 % 12;
    let day = 1 + days % 30;
    let hour = seconds / 3600 % 24;
    let minute = seconds / 60 % 60;
    let second = seconds % 60;
    format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z").into()
}

#[test]
fn ten_bits_rule_out_98_of_100_narrow_ranges() {
    for shape in KEY_SHAPES {
        let keys = shape.stored_keys();
        let filter = RangeFilter::decode(&build(&keys, 10.0).expect(shape.name)).unwrap();

        let absent = shape.absent_keys();
        let mut passed = 0;
        for prefix in &absent {
            let range = KeyRange::with_prefix(prefix);
            if filter.may_hold(&range.start, range.end.key().unwrap()) {
                passed += 1;
            }
        }

        let rate = f64::from(passed) / absent.len() as f64;
        let bits = bits_per_key(&filter, &keys);
        println!("{}: {:.2}% at {bits:.2} bits per key", shape.name, 100.0 * rate);
        assert!(rate < 0.02, "{}", shape.name);
        assert!(bits < 10.2, "{}", shape.name);
    }
}

#[test]
fn filters_keep_their_golden_bytes() {
    let mut sum = 0;
    for shape in KEY_SHAPES {
        sum = checksum(&build(&shape.stored_keys(), 10.0).unwrap(), sum);
    }
    assert_eq!(sum, 0x1ad3_932a);
}

/// Made-up words that are distributed as those of a text: a few are very common, and most are rare.
fn prose(rng: &mut StdRng, word_count: usize) -> Vec<String> {
    const VOCABULARY_WORDS: usize = 1_500;
    let mut vocabulary = Vec::new();
    for _ in 0..VOCABULARY_WORDS {
        let mut word = String::new();
        for _ in 0..rng.random_range(1..=4) {
            word.push(char::from(*b"bcdfghlmnprstvw".choose(rng).unwrap()));
            word.push(char::from(*b"aeiou".choose(rng).unwrap()));
        }
        vocabulary.push(word);
    }

    let mut text = Vec::new();
    for _ in 0..word_count {
        // Zipf's law: the chance of a word falls as one over its rank.
        let rank = (VOCABULARY_WORDS as f64).powf(rng.random()) as usize;
        text.push(vocabulary[rank - 1].clone());
    }
    text
}

#[test]
fn dense_keys_spare_the_memory() {
    let words = prose(&mut StdRng::seed_from_u64(3), 6_000);
    let counters = sorted((0..30_000u64).map(|n| n.to_be_bytes().into()));
    let serial_numbers = sorted((0..30_000).map(|n| format!("user{n:08}").into()));
    let phrases = sorted(words.windows(4).map(|phrase| phrase.join(" ").into()));

    for keys in [counters, serial_numbers, phrases] {
        let bits = match build(&keys, 10.0) {
            Some(bytes) => bits_per_key(&RangeFilter::decode(&bytes).unwrap(), &keys),
            None => 0.0,
        };
        assert!(bits < 2.0, "{bits} bits for keys such as {:?}", keys[0]);
    }
}

#[test]
fn a_malformed_filter_is_refused_or_safe_to_ask() {
    let rng = &mut StdRng::seed_from_u64(2);
    let keys = sorted((0..200u32).map(|n| format!("{}/{:x}", n % 2 * 999, n * 7919).into()));
    let good = build(&keys, 16.0).unwrap();

    let mut asked_filters = 0;
    for _ in 0..20 {
        for start in 0..good.len() {
            let end = good.len().min(start + rng.random_range(1..12));
            let mut damaged = good.clone();
            damaged[start..end].fill(*[0, 0xff, rng.random()].choose(rng).unwrap());
            let Ok(filter) = RangeFilter::decode(&damaged) else { continue };

            // Any answer will do, so long as nothing panics.
            for pair in keys.windows(2).step_by(9) {
                std::hint::black_box(filter.may_hold(&pair[0], &pair[1]));
            }
            asked_filters += 1;
        }
    }
    // Records are checked only when they are asked, so most damage gets that far.
    assert!(asked_filters > 10 * good.len(), "{asked_filters}");
}
