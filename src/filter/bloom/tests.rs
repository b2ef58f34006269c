//! The Bloom filters as tables use them. Their public side is tested in `tests/filter_*.rs`.

use std::ops::Range;

use crate::base::encoding::checksum;
use crate::filter::{BloomFilter, ClassicFilter, KeyHash};

fn hashes(keys: Range<u64>) -> Vec<KeyHash> {
    keys.map(|key| KeyHash::of(key.to_le_bytes())).collect()
}

/// The same tests for both filters, which share their methods but no trait.
macro_rules! table_filter_tests {
    ($module:ident, $filter:ident, $golden_checksum:literal) => {
        mod $module {
            use super::*;

            fn payload(keys: &[KeyHash], bits_per_key: f64) -> Vec<u8> {
                let mut payload = Vec::new();
                $filter::from_hashes(keys.len(), keys.iter().copied(), bits_per_key)
                    .encode(&mut payload);
                payload
            }

            #[test]
            fn any_size_round_trips_and_rounds_up_by_less_than_a_line() {
                for keys in [0, 1, 51, 52, 1_000].map(|keys| hashes(0..keys)) {
                    for bits_per_key in [0.001, 1.0, 9.7, 24.0, 128.0] {
                        let filter = $filter::decode(&payload(&keys, bits_per_key)).unwrap();
                        keys.iter().for_each(|&hash| filter.prefetch(hash));
                        assert!(keys.iter().all(|&hash| filter.contains_hash(hash)));
                        let asked_bytes = keys.len() as f64 * bits_per_key / 8.0;
                        assert!(
                            (0.0..=64.0).contains(&(filter.memory_bytes() as f64 - asked_bytes))
                        );
                    }
                }
            }

            #[test]
            fn tables_of_1_to_500_keys_hold_their_rate() {
                let absent = hashes(1 << 40..(1 << 40) + 4_000);
                let (mut admitted, mut expected) = (0.0, 0.0);
                for keys in 1..=500 {
                    let filter = $filter::from_hashes(
                        keys as usize,
                        hashes(keys << 16..(keys << 16) + keys).into_iter(),
                        10.0,
                    );
                    admitted += absent.iter().filter(|&&h| filter.contains_hash(h)).count() as f64;
                    expected += filter.false_positive_rate() * absent.len() as f64;
                    assert!(filter.false_positive_rate() < 0.01);
                }
                assert!((admitted / expected - 1.0).abs() < 0.04, "{admitted} for {expected}");
            }

            #[test]
            fn a_payload_keeps_its_golden_bytes() {
                assert_eq!(checksum(&payload(&hashes(0..1_000), 10.0), 0), $golden_checksum);
            }

            #[test]
            fn a_malformed_payload_is_refused_or_safe_to_probe() {
                let keys = hashes(0..100);
                let good = payload(&keys, 10.0);
                assert!((0..good.len()).all(|len| $filter::decode(&good[..len]).is_err()));
                for (at, byte) in (0..4).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
                    let mut bytes = good.clone();
                    bytes[at] = byte;
                    if let Ok(filter) = $filter::decode(&bytes) {
                        keys.iter().for_each(|&hash| _ = filter.contains_hash(hash));
                        assert!((0.0..=1.0).contains(&filter.false_positive_rate()));
                    }
                }
            }
        }
    };
}

table_filter_tests!(bloom, BloomFilter, 0xe406_b798);
table_filter_tests!(classic, ClassicFilter, 0x23e5_152c);
