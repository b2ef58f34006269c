//! Fences answer as a plain sorted list does, and hold shared prefixes once.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::Fences;

fn fences_of(keys: &[Vec<u8>]) -> Fences {
    let keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
    Fences::new(&keys)
}

/// A key of `common_len` bytes, and `count` more that start with it. Each is the start of an
/// earlier key and a little more, so that prefixes nest.
fn nested_keys(rng: &mut StdRng, common_len: usize, count: usize) -> Vec<Vec<u8>> {
    // Most are zeros, which a head must tell from its own padding.
    const BYTES: [u8; 5] = [0, 0, 0, 1, 0xff];

    let mut keys = vec![vec![1; common_len]];
    for _ in 0..count {
        let mut key = keys[rng.random_range(0..keys.len())].clone();
        key.truncate(rng.random_range(common_len..60));
        for _ in 0..rng.random_range(0..14) {
            key.push(BYTES[rng.random_range(0..BYTES.len())]);
        }
        keys.push(key);
    }
    keys
}

#[test]
fn counts_and_keys_agree_with_a_plain_list() {
    let mut rng = StdRng::seed_from_u64(3);
    for round in 0..300 {
        let candidates = nested_keys(&mut rng, round % 11, [1, 2, 30, 600][round % 4]);
        let mut keys: Vec<_> = candidates.iter().filter(|_| rng.random()).cloned().collect();
        keys.sort();
        let fences = fences_of(&keys);

        for candidate in &candidates {
            for probe in [&candidate[..], &candidate[..candidate.len() / 2]] {
                assert_eq!(fences.count_below(probe), keys.partition_point(|key| **key < *probe));
                assert_eq!(fences.count_up_to(probe), keys.partition_point(|key| **key <= *probe));
            }
        }

        for (index, key) in keys.iter().enumerate() {
            assert_eq!(&fences.key(index), key);

            let len = rng.random_range(0..=key.len());
            let mut prefix = Vec::new();
            fences.visit_key_prefix(index, len, |piece| prefix.extend_from_slice(piece));
            assert_eq!(prefix, &key[..len]);
        }
    }
}

#[test]
fn nested_prefixes_cost_once() {
    // There are 2 outer prefixes and 20 inner ones, of 1,000 bytes each.
    let mut keys = Vec::new();
    for number in 0..2000u32 {
        let outer = [(number / 1000) as u8; 1000];
        let inner = [(number / 100) as u8; 1000];
        keys.push([&outer[..], &inner, &number.to_be_bytes()].concat());
    }

    let bytes = fences_of(&keys).memory_bytes();
    assert!(bytes < (2 + 20) * 1040 + 2000 * 9, "{bytes}");
}
