//! Filters as sets: their union, removing keys, and the difference between two.

use std::ops::Range;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::filter::{
    ClassicFilter, CountingFilter, Filter, HashFamily, Hashing, KeyHash, Kind, Sizing,
};

fn filter_of(kind: Kind, sizing: Sizing, keys: Range<u32>) -> Filter {
    let mut filter = Filter::new(kind, sizing).unwrap();
    for key in keys {
        filter.insert(key.to_le_bytes());
    }
    filter
}

fn counting_filter_of(sizing: Sizing, keys: Range<u32>) -> CountingFilter {
    let Filter::Counting(filter) = filter_of(Kind::Counting, sizing, keys) else { unreachable!() };
    filter
}

#[test]
fn a_union_is_the_filter_of_all_the_keys() {
    // In the second size, counters saturate.
    for sizing in [Sizing::bits_per_key(3_000, 10.0), Sizing::bits(3_000, 601).probes(3)] {
        for kind in [Kind::Bloom, Kind::Classic, Kind::Counting] {
            let mut union = filter_of(kind, sizing, 0..1_000);
            union.merge(&filter_of(kind, sizing, 1_000..3_000)).unwrap();
            assert_eq!(union.to_bytes(), filter_of(kind, sizing, 0..3_000).to_bytes());
        }
    }
}

#[test]
fn a_mismatch_is_named_and_changes_nothing() {
    let sizing = Sizing::bits(100, 1_024).probes(3);
    let seeded = ClassicFilter::with_hashing(sizing, Hashing::default().seed(1)).unwrap();
    let mut ours = filter_of(Kind::Classic, sizing, 0..10);
    let before = ours.to_bytes();

    for (theirs, named) in [
        (filter_of(Kind::Bloom, sizing, 10..20), "kind: classic and bloom"),
        (filter_of(Kind::Classic, Sizing::bits(100, 1_023), 10..20), "bits: 1024 and 1023"),
        (filter_of(Kind::Classic, sizing.probes(4), 10..20), "hashes per key: 3 and 4"),
        (seeded.into(), "seed 1"),
    ] {
        let error = ours.merge(&theirs).unwrap_err().to_string();
        assert!(error.contains(named), "{error}");
        assert_eq!(ours.to_bytes(), before);
    }
}

#[test]
fn a_difference_of_filters_that_do_not_match_is_refused() {
    let sizing = Sizing::bits(100, 1_024);
    let ours = counting_filter_of(sizing.probes(3), 0..1);
    let theirs = counting_filter_of(sizing.probes(4), 0..1);
    assert!(ours.difference(&theirs).is_err());
}

#[test]
fn a_key_hash_never_denies_a_key_that_was_hashed_another_way() {
    let hashing = Hashing::double(HashFamily::Fnv1a);
    let mut filter = ClassicFilter::with_hashing(Sizing::bits(1, 1_000), hashing).unwrap();
    filter.insert("key");
    assert!(filter.contains_hash(KeyHash::of("key")));
}

#[test]
fn removing_inserted_keys_never_hides_another() {
    // In the smallest filter all the counters saturate, and in the largest none does.
    for counters in [7, 60, 300, 5_000] {
        let mut rng = StdRng::seed_from_u64(counters);
        let mut filter = CountingFilter::new(Sizing::bits(200, counters).probes(4)).unwrap();
        let mut held: Vec<[u8; 1]> = Vec::new();
        for _ in 0..2_000 {
            // The more keys it holds, the likelier a removal is.
            if rng.random_range(0..300) < held.len() {
                let key = held.swap_remove(rng.random_range(0..held.len()));
                assert!(filter.remove(key));
            } else {
                let key = rng.random();
                filter.insert(key);
                held.push(key);
            }
            assert!(held.iter().all(|key| filter.contains(key)));
        }
    }
}

#[test]
fn removed_keys_leave_no_trace_and_absent_ones_change_nothing() {
    let sizing = Sizing::bits_per_key(2_000, 20.0);
    let mut filter = counting_filter_of(sizing, 0..2_000);
    for key in 1_000..2_000u32 {
        assert!(filter.remove(key.to_le_bytes()));
    }
    assert!(!filter.remove("never inserted"));

    let never_had_them = filter_of(Kind::Counting, sizing, 0..1_000);
    assert_eq!(Filter::from(filter).to_bytes(), never_had_them.to_bytes());
}

/// How many of `keys` the replica with `ours` would send to the one with `theirs`.
fn count_to_send(ours: &CountingFilter, theirs: &CountingFilter, keys: Range<u32>) -> usize {
    let difference = ours.difference(theirs).unwrap();
    keys.filter(|key| difference.contains(key.to_le_bytes())).count()
}

#[test]
fn replicas_learn_which_keys_the_other_lacks() {
    // Asked alone, either filter would wrongly admit about 20 of the other's 1,000 own keys.
    let sizing = Sizing::bits_per_key(100_000, 8.0);
    let east = counting_filter_of(sizing, 0..100_000);
    let west = counting_filter_of(sizing, 1_000..101_000);

    assert_eq!(count_to_send(&east, &west, 0..1_000), 1_000);
    assert_eq!(count_to_send(&west, &east, 100_000..101_000), 1_000);

    let shared_keys = 1_000..100_000;
    assert!(count_to_send(&east, &west, shared_keys.clone()) < 10);
    assert!(count_to_send(&west, &east, shared_keys) < 10);
}

#[test]
fn a_replica_that_only_lags_is_sent_every_key_it_lacks() {
    for counters in [100, 1_000, 10_000] {
        let sizing = Sizing::bits(1_000, counters).probes(5);
        let ours = counting_filter_of(sizing, 0..1_000);
        let theirs = counting_filter_of(sizing, 0..600);
        assert_eq!(count_to_send(&ours, &theirs, 600..1_000), 400);
    }
}
