//! Filter files stay readable for ever, and damage to one is never taken for data.

use std::fs;
use std::path::Path;

use skipstone::Error;
use skipstone::filter::{BloomFilter, ClassicFilter, Filter, HashFamily, Hashing, Kind, Sizing};

/// Keys of every length up to 40 bytes, with bytes above 0x7f.
fn golden_key(n: usize) -> Vec<u8> {
    (0..n % 41).map(|at| (n * 131 + at * 29) as u8).collect()
}

/// Each golden file's name, and the empty filter that it began as.
fn golden_filters() -> Vec<(String, Filter)> {
    let sizing = Sizing::bits(100, 2_000);
    let mut filters = Vec::new();
    for probes in [6, 11] {
        let filter = BloomFilter::new(sizing.probes(probes)).unwrap();
        filters.push((format!("bloom-{probes}"), filter.clone().into()));
        filters.push((format!("bloom-{probes}"), filter.portable().into()));
    }
    for kind in [Kind::Classic, Kind::Counting] {
        filters.push((kind.to_string(), Filter::new(kind, sizing.probes(7)).unwrap()));
    }
    use HashFamily::{Fnv1a, Murmur3, ThreeWise, TwoWise};
    for family in [Murmur3, Fnv1a, TwoWise, ThreeWise] {
        let schemes =
            [("double", Hashing::double(family)), ("independent", Hashing::independent(family))];
        for (scheme, hashing) in schemes {
            let filter = ClassicFilter::with_hashing(sizing.probes(5), hashing.seed(9)).unwrap();
            filters.push((format!("classic-{family}-{scheme}"), filter.into()));
        }
    }
    filters
}

fn golden_bytes(name: &str) -> Vec<u8> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/filters");
    fs::read(directory.join(format!("{name}.filter"))).unwrap()
}

#[test]
fn golden_files_hold_their_keys_and_turn_others_away() {
    for (name, _) in golden_filters() {
        let filter = Filter::from_bytes(&golden_bytes(&name)).unwrap();
        assert!((0..100).all(|n| filter.contains(golden_key(n))), "{name}");
        assert!(
            (0..1_000).filter(|n| filter.contains(format!("absent {n}"))).count() < 50,
            "{name}"
        );
        assert_eq!(filter.to_bytes(), golden_bytes(&name));
    }
}

#[test]
fn the_same_keys_give_the_golden_bytes_on_the_vector_and_the_portable_path() {
    for (name, mut filter) in golden_filters() {
        (0..100).for_each(|n| filter.insert(golden_key(n)));
        assert_eq!(filter.to_bytes(), golden_bytes(&name), "{name}");
    }
}

#[test]
fn the_vector_and_the_portable_probe_give_the_same_answers() {
    for probes in 1..=16 {
        let mut vector = BloomFilter::new(Sizing::bits(0, 1 << 14).probes(probes)).unwrap();
        let mut portable = vector.clone().portable();
        // So full that many answers hang on a single probe.
        for key in (0..(1u32 << 15) / probes).map(u32::to_le_bytes) {
            vector.insert(key);
            portable.insert(key);
        }
        let mut keys = (0..20_000u64).map(u64::to_le_bytes);
        assert!(keys.all(|key| vector.contains(key) == portable.contains(key)));
        assert_eq!(Filter::from(vector).to_bytes(), Filter::from(portable).to_bytes());
    }
}

#[test]
fn a_file_of_many_chunks_round_trips() {
    for kind in [Kind::Bloom, Kind::Classic, Kind::Counting] {
        let mut filter = Filter::new(kind, Sizing::bits(50_000, 20_000_003).probes(3)).unwrap();
        (0..50_000u32).for_each(|key| filter.insert(key.to_le_bytes()));
        let bytes = filter.to_bytes();
        assert!(Filter::from_bytes(&bytes).unwrap().to_bytes() == bytes);
    }
}

#[test]
fn any_flipped_bit_cut_or_extra_byte_is_damage() {
    let is_damage = |bytes: &[u8]| matches!(Filter::from_bytes(bytes), Err(Error::Damaged { .. }));
    for name in ["bloom-6", "classic-2-wise-double", "counting"] {
        let good = golden_bytes(name);
        for bit in 0..8 * good.len() {
            let mut bytes = good.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(is_damage(&bytes), "{name}, bit {bit}");
        }
        assert!((0..good.len()).all(|len| is_damage(&good[..len])));
        assert!(is_damage(&[&good[..], &[0]].concat()));
    }
}

/// A golden file with `new` written at `offset`, and its checksums made to agree.
fn forged(offset: usize, new: &[u8]) -> Error {
    let mut bytes = golden_bytes("bloom-6");
    bytes[offset..][..new.len()].copy_from_slice(new);
    for (start, end) in [(0, 12), (16, 40)] {
        let checksum = crc32fast::hash(&bytes[start..end]);
        bytes[end..][..4].copy_from_slice(&checksum.to_le_bytes());
    }
    Filter::read_from(&bytes[..], "forged.filter").unwrap_err()
}

#[test]
fn a_header_that_lies_is_refused_without_a_huge_allocation() {
    let bits = [0, 2_047, 1 << 48, u64::MAX].map(|bits| forged(24, &bits.to_le_bytes()));
    let codes = [(16, 3), (17, 0), (17, 17), (18, 1), (18, 4), (19, 2)];
    for error in bits.into_iter().chain(codes.map(|(offset, code)| forged(offset, &[code]))) {
        assert!(error.to_string().starts_with("forged.filter is damaged"), "{error}");
    }
}

#[test]
fn a_newer_version_is_refused_by_name() {
    assert!(matches!(forged(8, &[2]), Error::NewerFormat { found: 2, .. }));
}
