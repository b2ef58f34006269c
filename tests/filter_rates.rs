//! Filters never deny a key, and admit absent ones as often as theory says.

use skipstone::filter::{ClassicFilter, Filter, HashFamily, Hashing, Kind, Sizing};

const KINDS: [Kind; 3] = [Kind::Bloom, Kind::Classic, Kind::Counting];

/// Inserts keys `0..keys`, and returns the share of the next `lookups` keys that are admitted.
fn measure<K: AsRef<[u8]>>(
    mut filter: Filter,
    keys: u64,
    lookups: u64,
    key: impl Fn(u64) -> K,
) -> f64 {
    (0..keys).for_each(|n| filter.insert(key(n)));
    assert!((0..keys).all(|n| filter.contains(key(n))), "a false negative");
    (keys..keys + lookups).filter(|&n| filter.contains(key(n))).count() as f64 / lookups as f64
}

/// Allows four standard deviations, of the lookups' sampling and of how the keys happened to fall.
#[track_caller]
fn assert_near(measured: f64, expected: f64, probes: u32, keys: u64, lookups: u64) {
    let variance =
        1.0 / (expected * lookups as f64) + f64::from(probes).powi(2) / keys as f64 / 2.0;
    let error = (measured / expected - 1.0).abs();
    assert!(error <= 4.0 * variance.sqrt(), "{measured} against {expected}, {probes} probes");
}

#[track_caller]
fn assert_follows_theory<K: AsRef<[u8]>>(
    kind: Kind,
    keys: u64,
    bits_per_key: f64,
    key: impl Fn(u64) -> K,
) {
    const LOOKUPS: u64 = 1_000_000;
    let sizing = Sizing::bits_per_key(keys, bits_per_key);
    let plan = sizing.plan(kind).unwrap();
    let rate = measure(Filter::new(kind, sizing).unwrap(), keys, LOOKUPS, key);
    assert_near(rate, plan.false_positive_rate, plan.probes, keys, LOOKUPS);
}

#[test]
fn rates_follow_theory_from_4_to_20_bits_per_key() {
    for kind in [Kind::Bloom, Kind::Classic] {
        for bits_per_key in [4.0, 6.0, 7.5, 10.0, 12.0, 14.0, 16.0, 20.0] {
            assert_follows_theory(kind, 200_000, bits_per_key, u64::to_le_bytes);
        }
    }
    assert_follows_theory(Kind::Counting, 200_000, 10.0, u64::to_le_bytes);
}

#[test]
fn the_default_filter_admits_at_most_1_percent_at_10_bits_and_a_tenth_of_that_at_16() {
    const KEYS: u64 = 1_000_000;
    for (bits_per_key, most) in [(10.0, 0.01), (16.0, 0.001)] {
        let filter = Filter::new(Kind::Bloom, Sizing::bits_per_key(KEYS, bits_per_key)).unwrap();
        let rate = measure(filter, KEYS, 4 * KEYS, u64::to_be_bytes);
        assert!(rate <= most, "{rate} at {bits_per_key} bits per key");
    }
}

/// A 32-bit hash would nearly quadruple this rate.
#[test]
fn the_rate_holds_at_ten_million_keys() {
    std::thread::scope(|scope| {
        for kind in [Kind::Bloom, Kind::Classic] {
            scope.spawn(move || assert_follows_theory(kind, 10_000_000, 16.0, u64::to_le_bytes));
        }
    });
}

#[test]
fn the_rate_holds_for_counters_short_keys_and_long_shared_prefixes() {
    let prefixed = |n: u64| {
        let mut key = [b'p'; 100];
        key[92..].copy_from_slice(&n.to_be_bytes());
        key
    };
    for kind in [Kind::Bloom, Kind::Classic] {
        assert_follows_theory(kind, 100_000, 10.0, |n| n.to_string());
        assert_follows_theory(kind, 100_000, 10.0, |n| [n as u8, (n >> 8) as u8, (n >> 16) as u8]);
        assert_follows_theory(kind, 100_000, 10.0, prefixed);
    }
}

#[test]
fn filters_of_1_to_500_keys_meet_the_rate_asked_for() {
    const FILTERS: u64 = 400;
    const LOOKUPS: u64 = 500;
    for kind in KINDS {
        for keys in [1, 2, 3, 5, 10, 30, 100, 500] {
            let sizing = Sizing::false_positive_rate(keys, 0.01);
            let empty = Filter::new(kind, sizing).unwrap();
            let rates = (0..FILTERS).map(|set| {
                measure(empty.clone(), keys, LOOKUPS, |n| (set << 32 | n).to_le_bytes())
            });
            let rate = rates.sum::<f64>() / FILTERS as f64;
            // One key's rate varies by more than its mean from filter to filter.
            let most = if keys < 10 { 0.0125 } else { 0.011 };
            assert!(rate <= most, "{rate} in a {kind} filter of {keys} keys");
        }
    }
}

#[test]
fn any_number_of_probes_follows_theory() {
    const KEYS: u64 = 100_000;
    for kind in [Kind::Bloom, Kind::Classic] {
        for probes in [1, 2, 8, 9, 13, 16] {
            let sizing = Sizing::bits_per_key(KEYS, 8.0).probes(probes);
            let rate = measure(Filter::new(kind, sizing).unwrap(), KEYS, KEYS, u64::to_le_bytes);
            assert_near(rate, sizing.plan(kind).unwrap().false_positive_rate, probes, KEYS, KEYS);
        }
    }
}

#[test]
fn every_hash_family_follows_theory_on_random_keys() {
    use HashFamily::{Fnv1a, Murmur3, ThreeWise, TwoWise};
    use rand::{RngExt, SeedableRng, rngs::StdRng};
    const KEYS: u64 = 50_000;
    let mut random = StdRng::seed_from_u64(1);
    let keys: Vec<[u8; 12]> = (0..3 * KEYS).map(|_| random.random()).collect();
    // An odd size, since FNV-1a's lowest bits depend only on the lowest bits of a key's bytes.
    let sizing = Sizing::bits(KEYS, 400_009).probes(4);
    let expected = sizing.plan(Kind::Classic).unwrap().false_positive_rate;
    for family in [Murmur3, Fnv1a, TwoWise, ThreeWise] {
        for hashing in [Hashing::double(family).seed(3), Hashing::independent(family)] {
            let filter = ClassicFilter::with_hashing(sizing, hashing).unwrap();
            let rate = measure(filter.into(), KEYS, 2 * KEYS, |n| keys[n as usize]);
            assert_near(rate, expected, 4, KEYS, 2 * KEYS);
        }
    }
}

#[test]
fn a_summary_sees_through_repeated_keys() {
    const KEYS: u64 = 100_000;
    for kind in KINDS {
        let sizing = Sizing::bits_per_key(KEYS, 10.0);
        let mut filter = Filter::new(kind, sizing).unwrap();
        assert_eq!(filter.summary().estimated_keys, Some(0));
        (0..2 * KEYS).for_each(|n| filter.insert((n / 2).to_le_bytes()));
        let summary = filter.summary();
        assert_eq!(summary.insertions, 2 * KEYS);
        assert!(summary.estimated_keys.unwrap().abs_diff(KEYS) < KEYS / 100, "{summary:?}");
        let rate = measure(filter, KEYS, 5 * KEYS, u64::to_le_bytes);
        assert_near(rate, summary.false_positive_rate, 0, KEYS, 5 * KEYS);
    }
}

#[test]
fn a_full_filter_has_no_estimate() {
    for kind in KINDS {
        let mut filter = Filter::new(kind, Sizing::bits(10, 100)).unwrap();
        (0..10_000u32).for_each(|n| filter.insert(n.to_le_bytes()));
        let summary = filter.summary();
        assert_eq!((summary.fill, summary.false_positive_rate), (1.0, 1.0));
        assert_eq!(summary.estimated_keys, None);
    }
}
