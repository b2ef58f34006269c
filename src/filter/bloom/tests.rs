//! The Bloom filters as tables use them. Their public side is tested in `tests/filter_*.rs`.

use super::{BloomFilter, ClassicFilter};
use crate::base::encoding::checksum;
use crate::filter::hash::{KeyHash, test_hashes};

/// The same tests for both filters, which share their methods but no trait.
macro_rules! table_filter_tests {
    (mod $module:ident, filter = $filter:ident, golden_checksum = $golden_checksum:literal) => {
        mod $module {
            use super::*;

            fn build(keys: &[KeyHash], bits_per_key: f64) -> $filter {
                $filter::from_hashes(keys.len(), keys.iter().copied(), bits_per_key)
            }

            fn payload(keys: &[KeyHash], bits_per_key: f64) -> Vec<u8> {
                let mut payload = Vec::new();
                build(keys, bits_per_key).encode(&mut payload);
                payload
            }

            #[test]
            fn any_size_round_trips_and_rounds_up_by_less_than_a_line() {
                for key_count in [0, 1, 51, 52, 1_000] {
                    let keys = test_hashes(0..key_count);
                    for bits_per_key in [0.001, 1.0, 9.7, 24.0, 128.0] {
                        let filter = $filter::decode(&payload(&keys, bits_per_key)).unwrap();
                        for &hash in &keys {
                            filter.prefetch(hash);
                            assert!(filter.contains_hash(hash));
                        }

                        let asked_bytes = keys.len() as f64 * bits_per_key / 8.0;
                        let extra_bytes = filter.memory_bytes() as f64 - asked_bytes;
                        assert!((0.0..=64.0).contains(&extra_bytes), "{extra_bytes}");
                    }
                }
            }

            #[test]
            fn tables_of_1_to_500_keys_hold_their_rate() {
                let absent = test_hashes(1 << 40..(1 << 40) + 4_000);
                let mut admitted = 0;
                let mut expected = 0.0;
                for key_count in 1..=500 {
                    let first_key = key_count << 16;
                    let filter = build(&test_hashes(first_key..first_key + key_count), 10.0);
                    assert!(filter.false_positive_rate() < 0.01);

                    admitted += absent.iter().filter(|&&hash| filter.contains_hash(hash)).count();
                    expected += filter.false_positive_rate() * absent.len() as f64;
                }

                let error = (admitted as f64 / expected - 1.0).abs();
                assert!(error < 0.04, "{admitted} for {expected}");
            }

            #[test]
            fn a_payload_keeps_its_golden_bytes() {
                let payload = payload(&test_hashes(0..1_000), 10.0);
                assert_eq!(checksum(&payload, 0), $golden_checksum);
            }

            #[test]
            fn a_payload_that_is_cut_short_is_refused() {
                let payload = payload(&test_hashes(0..100), 10.0);
                for len in 0..payload.len() {
                    assert!($filter::decode(&payload[..len]).is_err(), "{len} bytes");
                }
            }

            #[test]
            fn a_payload_with_a_wrong_shape_is_refused_or_safe_to_probe() {
                const SHAPE_BYTES: usize = 4;
                let keys = test_hashes(0..100);
                let good = payload(&keys, 10.0);

                let mut probed_filters = 0;
                for offset in 0..SHAPE_BYTES {
                    for byte in 0..=255 {
                        let mut damaged = good.clone();
                        damaged[offset] = byte;
                        let Ok(filter) = $filter::decode(&damaged) else { continue };

                        // Any answer will do, so long as nothing panics.
                        for &hash in &keys {
                            std::hint::black_box(filter.contains_hash(hash));
                        }
                        assert!((0.0..=1.0).contains(&filter.false_positive_rate()));
                        probed_filters += 1;
                    }
                }
                // At each offset, one of the bytes is the right one.
                assert!(probed_filters > SHAPE_BYTES, "no damaged filter was probed");
            }
        }
    };
}

table_filter_tests!(mod cache_line, filter = BloomFilter, golden_checksum = 0xe406_b798);
table_filter_tests!(mod classic, filter = ClassicFilter, golden_checksum = 0x23e5_152c);
