use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{RangeFilter, RangeFilterBuilder};
use crate::base::key::{KeyRange, successor};

type Key = Vec<u8>;

fn stored(keys: &mut Vec<Key>, bits: f64) -> Option<Vec<u8>> {
    keys.sort();
    keys.dedup();
    let mut builder = RangeFilterBuilder::new(bits);
    keys.iter().for_each(|key| builder.add(key));
    builder.finish()
}

/// Keys of several shapes in one set, each of them the start of another and a little more.
fn ragged_keys(rng: &mut StdRng, count: usize) -> Vec<Key> {
    let alphabets: [&[u8]; 5] =
        [b"\0\x01\xfe\xff", b"0123456789abcdef", b"09AZaz+/-_", b"\0", b"/5"];
    let mut stems = vec![Key::new()];
    let mut key = |_| {
        let at = rng.random_range(0..stems.len());
        let (alphabet, len) = (alphabets[at % alphabets.len()], rng.random_range(0..12));
        let mut key = stems[at].clone();
        key.extend((0..len).map(|_| alphabet.choose(rng).unwrap()));
        if rng.random_ratio(1, 150) {
            stems.push(key.clone());
        }
        key
    };
    (0..count).map(&mut key).collect()
}

#[test]
fn no_range_that_holds_a_key_is_ruled_out() {
    let (rng, mut ruled_out) = (&mut StdRng::seed_from_u64(1), 0);
    for round in 0..120 {
        let mut probes = ragged_keys(rng, [2, 9, 300, 6000][round % 4]);
        let mut keys = probes.iter().step_by(2).cloned().collect();
        let Some(bytes) = stored(&mut keys, [0.1, 4.5, 10.0, 20.0, 64.0][round % 5]) else {
            continue;
        };
        let filter = RangeFilter::decode(&bytes).unwrap();
        for key in &keys {
            let start = &key[..rng.random_range(0..=key.len())];
            probes.extend([successor(key).to_vec(), [start, &[rng.random()]].concat()]);
        }
        probes.sort();
        probes.dedup();
        for ends in probes.windows(2).chain(probes.windows(4)) {
            let (start, end) = (&ends[0], &ends[ends.len() - 1]);
            let holds =
                keys.partition_point(|key| key < start) < keys.partition_point(|key| key < end);
            assert!(filter.may_hold(start, end) || !holds, "round {round}: {start:?}..{end:?}");
            ruled_out += usize::from(!filter.may_hold(start, end));
        }
    }
    assert!(ruled_out > 20_000, "{ruled_out}");
}

/// The share of the prefixes `absent` that pass at 10 bits per key, and the bits really taken.
fn rate_and_bits(mut keys: Vec<Key>, absent: impl Iterator<Item = Key>) -> (f64, f64) {
    let Some(bytes) = stored(&mut keys, 10.0) else { return (1.0, 0.0) };
    let filter = RangeFilter::decode(&bytes).unwrap();
    let passes = |range: KeyRange| filter.may_hold(&range.start, range.end.key().unwrap());
    let passed: Vec<_> = absent.map(|prefix| passes(KeyRange::with_prefix(&prefix))).collect();
    let rate = passed.iter().filter(|&&passed| passed).count() as f64 / passed.len() as f64;
    (rate, 8.0 * filter.memory_bytes() as f64 / keys.len() as f64)
}

#[test]
fn ten_bits_rule_out_98_of_100_narrow_ranges() {
    fn id(number: u64) -> u64 {
        crate::filter::scramble(number + 1)
    }
    fn name(number: u64) -> String {
        format!("{:x}", id(number) >> (28 + 4 * (number % 6)))
    }
    /// Reading `n` of its sensor, an hour after the last. An odd `n` falls in between.
    fn time(n: u64) -> u64 {
        1_700_000_000 + n / 2 * 3600 + n % 2 * (1 + id(n) % 3599)
    }
    // Even numbers are stored, and odd ones asked for.
    type Shape = fn(u64) -> Key;
    let shapes: [(&str, Shape); 10] = [
        ("integers", |n| id(n).to_be_bytes().into()),
        ("decimal ids", |n| id(n).to_string().into()),
        ("ten tenants", |n| format!("tenant/{}/users/{:016x}", name(n / 6000), id(n)).into()),
        ("100 tenants", |n| format!("tenant/{}/users/{:016x}", name(n / 600), id(n)).into()),
        ("rows", |n| format!("{:016X}/{}", id(n / 20 * 2 + n % 2), n / 2 % 10).into()),
        ("times", |n| time(n).to_be_bytes().into()),
        ("decimal sensors", |n| format!("sensor/{:04}/{}", n / 600, time(n % 600)).into()),
        ("binary sensors", |n| [n / 200, time(n % 200)].map(u64::to_be_bytes).concat()),
        ("named sensors", |n| format!("{}:{}", name(n / 1000), time(n % 1000)).into()),
        ("dates", |n| {
            let (day, second) = (time(n) / 86_400, time(n) % 86_400);
            let (year, month, day) = (1970 + day / 360, 1 + day / 30 % 12, 1 + day % 30);
            let (hour, minute, second) = (second / 3600, second / 60 % 60, second % 60);
            format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z").into()
        }),
    ];
    for (name, key) in shapes {
        let keys = (0..60_000).step_by(2).map(key).collect();
        let (rate, bits) = rate_and_bits(keys, (1..60_000).step_by(2).map(key));
        println!("{name}: {:.2}% at {bits:.2} bits per key", 100.0 * rate);
        assert!(rate < 0.02 && bits < 10.2, "{name}");
    }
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
    let dense: [Vec<Key>; 3] = [
        (0..30_000u64).map(|n| n.to_be_bytes().into()).collect(),
        (0..30_000).map(|n| format!("user{n:08}").into()).collect(),
        words.windows(4).map(|phrase| phrase.join(" ").into()).collect(),
    ];
    for (at, keys) in dense.into_iter().enumerate() {
        let (_, bits) = rate_and_bits(keys, [b"a".into()].into_iter());
        assert!(bits < 2.0, "{at}: {bits}");
    }
}

#[test]
fn a_malformed_filter_is_refused_or_safe_to_ask() {
    let rng = &mut StdRng::seed_from_u64(2);
    let mut keys = (0..200u32).map(|n| format!("{}/{:x}", n % 2 * 999, n * 7919).into()).collect();
    let good = stored(&mut keys, 16.0).unwrap();
    for at in (0..good.len()).cycle().take(20 * good.len()) {
        let mut bytes = good.clone();
        let end = good.len().min(at + rng.random_range(1..12));
        bytes[at..end].fill(*[0, 0xff, rng.random()].choose(rng).unwrap());
        let Ok(filter) = RangeFilter::decode(&bytes) else { continue };
        keys.windows(2).step_by(9).for_each(|ends| _ = filter.may_hold(&ends[0], &ends[1]));
    }
}
