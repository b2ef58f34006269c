//! Filters never deny a key, and admit absent ones as often as theory says.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::filter::{ClassicFilter, Filter, HashFamily, Hashing, Kind, Sizing};

const KINDS: [Kind; 3] = [Kind::Bloom, Kind::Classic, Kind::Counting];
const FAMILIES: [HashFamily; 4] =
    [HashFamily::Murmur3, HashFamily::Fnv1a, HashFamily::TwoWise, HashFamily::ThreeWise];

/// How many keys are put into a filter, and how many absent ones are then looked up.
#[derive(Clone, Copy)]
struct Trial {
    keys: u64,
    lookups: u64,
}

impl Trial {
    /// Inserts the keys numbered from 0, and returns the share of later ones that is admitted.
    fn measure<K: AsRef<[u8]>>(self, mut filter: Filter, key: impl Fn(u64) -> K) -> f64 {
        for n in 0..self.keys {
            filter.insert(key(n));
        }
        assert!((0..self.keys).all(|n| filter.contains(key(n))), "a false negative");

        let absent = self.keys..self.keys + self.lookups;
        let admitted = absent.filter(|&n| filter.contains(key(n))).count();
        admitted as f64 / self.lookups as f64
    }

    /// Allows four standard deviations, both of the lookups' sampling and of how the keys'
    /// probes happened to fall.
    #[track_caller]
    fn assert_near(self, measured: f64, expected: f64, probes: u32) {
        let sampling_variance = 1.0 / (expected * self.lookups as f64);
        let fill_variance = f64::from(probes).powi(2) / self.keys as f64 / 2.0;
        let tolerance = 4.0 * (sampling_variance + fill_variance).sqrt();

        let error = (measured / expected - 1.0).abs();
        assert!(error <= tolerance, "{measured} against {expected}, {probes} probes");
    }
}

#[track_caller]
fn assert_follows_theory<K: AsRef<[u8]>>(
    kind: Kind,
    keys: u64,
    bits_per_key: f64,
    key: impl Fn(u64) -> K,
) {
    let trial = Trial { keys, lookups: 1_000_000 };
    let sizing = Sizing::bits_per_key(keys, bits_per_key);
    let rate = trial.measure(Filter::new(kind, sizing).unwrap(), key);

    let plan = sizing.plan(kind).unwrap();
    trial.assert_near(rate, plan.false_positive_rate, plan.probes);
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
    let trial = Trial { keys: 1_000_000, lookups: 4_000_000 };
    for (bits_per_key, highest_rate) in [(10.0, 0.01), (16.0, 0.001)] {
        let sizing = Sizing::bits_per_key(trial.keys, bits_per_key);
        let rate = trial.measure(Filter::new(Kind::Bloom, sizing).unwrap(), u64::to_be_bytes);
        assert!(rate <= highest_rate, "{rate} at {bits_per_key} bits per key");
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
    let decimal = |n: u64| n.to_string();
    let three_bytes = |n: u64| [n as u8, (n >> 8) as u8, (n >> 16) as u8];
    let long_prefix = |n: u64| {
        let mut key = [b'p'; 100];
        key[92..].copy_from_slice(&n.to_be_bytes());
        key
    };
    for kind in [Kind::Bloom, Kind::Classic] {
        assert_follows_theory(kind, 100_000, 10.0, decimal);
        assert_follows_theory(kind, 100_000, 10.0, three_bytes);
        assert_follows_theory(kind, 100_000, 10.0, long_prefix);
    }
}

#[test]
fn filters_of_1_to_500_keys_meet_the_rate_asked_for() {
    const FILTERS: u64 = 400;
    for kind in KINDS {
        for keys in [1, 2, 3, 5, 10, 30, 100, 500] {
            let trial = Trial { keys, lookups: 500 };
            let empty = Filter::new(kind, Sizing::false_positive_rate(keys, 0.01)).unwrap();
            let mut sum_of_rates = 0.0;
            for key_set in 0..FILTERS {
                sum_of_rates += trial.measure(empty.clone(), |n| (key_set << 32 | n).to_le_bytes());
            }

            // With one key, the rate varies from filter to filter by more than its mean.
            let highest_rate = if keys < 10 { 0.0125 } else { 0.011 };
            let rate = sum_of_rates / FILTERS as f64;
            assert!(rate <= highest_rate, "{rate} in a {kind} filter of {keys} keys");
        }
    }
}

#[test]
fn any_number_of_probes_follows_theory() {
    let trial = Trial { keys: 100_000, lookups: 100_000 };
    for kind in [Kind::Bloom, Kind::Classic] {
        for probes in [1, 2, 8, 9, 13, 16] {
            let sizing = Sizing::bits_per_key(trial.keys, 8.0).probes(probes);
            let rate = trial.measure(Filter::new(kind, sizing).unwrap(), u64::to_le_bytes);
            trial.assert_near(rate, sizing.plan(kind).unwrap().false_positive_rate, probes);
        }
    }
}

#[test]
fn every_hash_family_follows_theory_on_random_keys() {
    const PROBES: u32 = 4;
    let trial = Trial { keys: 50_000, lookups: 100_000 };
    let mut rng = StdRng::seed_from_u64(1);
    let keys: Vec<[u8; 12]> = (0..trial.keys + trial.lookups).map(|_| rng.random()).collect();

    // The size is odd, since FNV-1a's lowest bits depend only on the lowest bits of a key's bytes.
    let sizing = Sizing::bits(trial.keys, 400_009).probes(PROBES);
    let expected = sizing.plan(Kind::Classic).unwrap().false_positive_rate;
    for family in FAMILIES {
        for hashing in [Hashing::double(family).seed(3), Hashing::independent(family)] {
            let filter = ClassicFilter::with_hashing(sizing, hashing).unwrap();
            let rate = trial.measure(filter.into(), |n| keys[n as usize]);
            trial.assert_near(rate, expected, PROBES);
        }
    }
}

#[test]
fn a_summary_sees_through_repeated_keys() {
    const KEYS: u64 = 100_000;
    for kind in KINDS {
        let mut filter = Filter::new(kind, Sizing::bits_per_key(KEYS, 10.0)).unwrap();
        assert_eq!(filter.summary().estimated_keys, Some(0));
        for n in 0..KEYS {
            filter.insert(n.to_le_bytes());
            filter.insert(n.to_le_bytes());
        }

        let summary = filter.summary();
        assert_eq!(summary.insertions, 2 * KEYS);
        assert!(summary.estimated_keys.unwrap().abs_diff(KEYS) < KEYS / 100, "{summary:?}");

        // A summary sees how the probes fell, so they add nothing to the tolerance.
        let uncertain_probes = 0;
        let trial = Trial { keys: KEYS, lookups: 5 * KEYS };
        let rate = trial.measure(filter, u64::to_le_bytes);
        trial.assert_near(rate, summary.false_positive_rate, uncertain_probes);
    }
}

#[test]
fn a_full_filter_has_no_estimate() {
    for kind in KINDS {
        let mut filter = Filter::new(kind, Sizing::bits(10, 100)).unwrap();
        for n in 0..10_000u32 {
            filter.insert(n.to_le_bytes());
        }

        let summary = filter.summary();
        assert_eq!(summary.fill, 1.0);
        assert_eq!(summary.false_positive_rate, 1.0);
        assert_eq!(summary.estimated_keys, None);
    }
}
