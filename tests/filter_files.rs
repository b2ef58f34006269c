//! Filter files stay readable for ever, and damage to one is never taken for data.

use std::fs;
use std::ops::Range;
use std::path::Path;

use skipstone::Error;
use skipstone::filter::{BloomFilter, ClassicFilter, Filter, HashFamily, Hashing, Kind, Sizing};

const FAMILIES: [HashFamily; 4] =
    [HashFamily::Murmur3, HashFamily::Fnv1a, HashFamily::TwoWise, HashFamily::ThreeWise];

// Where the fields of a filter file lie, as docs/filter-formats.md gives them.
const VERSION_OFFSET: usize = 8;
const KIND_OFFSET: usize = 16;
const PROBES_OFFSET: usize = 17;
const FAMILY_OFFSET: usize = 18;
const INDEPENDENT_OFFSET: usize = 19;
const BITS_OFFSET: usize = 24;
/// The signature and the header. Each is followed by its checksum.
const CHECKSUMMED_PARTS: [Range<usize>; 2] = [0..12, 16..40];

/// The keys of every golden file. They have every length up to 40 bytes, and bytes above 0x7f.
fn golden_keys() -> Vec<Vec<u8>> {
    let key = |n: usize| (0..n % 41).map(|index| (n * 131 + index * 29) as u8).collect();
    (0..100).map(key).collect()
}

/// A file in `testdata/filters`, and the empty filter that it began as.
struct Golden {
    name: String,
    empty: Filter,
}

fn all_golden() -> Vec<Golden> {
    let sizing = Sizing::bits(100, 2_000);
    let mut all = Vec::new();
    let mut add = |name: String, empty: Filter| all.push(Golden { name, empty });

    for probes in [6, 11] {
        let filter = BloomFilter::new(sizing.probes(probes)).unwrap();
        add(format!("bloom-{probes}"), filter.clone().into());
        add(format!("bloom-{probes}"), filter.portable().into());
    }
    for kind in [Kind::Classic, Kind::Counting] {
        add(kind.to_string(), Filter::new(kind, sizing.probes(7)).unwrap());
    }

    let classic_with = |hashing: Hashing| {
        Filter::from(ClassicFilter::with_hashing(sizing.probes(5), hashing.seed(9)).unwrap())
    };
    for family in FAMILIES {
        add(format!("classic-{family}-double"), classic_with(Hashing::double(family)));
        add(format!("classic-{family}-independent"), classic_with(Hashing::independent(family)));
    }
    all
}

fn golden_bytes(name: &str) -> Vec<u8> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/filters");
    fs::read(directory.join(format!("{name}.filter"))).unwrap()
}

#[test]
fn golden_files_hold_their_keys_and_rule_others_out() {
    for Golden { name, .. } in all_golden() {
        let filter = Filter::from_bytes(&golden_bytes(&name)).unwrap();
        assert!(golden_keys().iter().all(|key| filter.contains(key)), "{name}");

        let admitted = (0..1_000).filter(|n| filter.contains(format!("absent {n}"))).count();
        assert!(admitted < 50, "{name}: {admitted}");
        assert_eq!(filter.to_bytes(), golden_bytes(&name));
    }
}

#[test]
fn the_same_keys_give_the_golden_bytes_on_the_vector_and_the_portable_path() {
    for Golden { name, empty: mut filter } in all_golden() {
        for key in golden_keys() {
            filter.insert(key);
        }
        assert_eq!(filter.to_bytes(), golden_bytes(&name), "{name}");
    }
}

/// Without AVX2 both filters take the portable path. The unit test in `machine.rs` then says so.
#[test]
fn the_vector_and_the_portable_probe_give_the_same_answers() {
    const BITS: u32 = 1 << 14;
    for probes in 1..=16 {
        let mut vector = BloomFilter::new(Sizing::bits(0, BITS.into()).probes(probes)).unwrap();
        let mut portable = vector.clone().portable();

        // This makes them so full that many answers hang on a single probe.
        for key in 0..2 * BITS / probes {
            vector.insert(key.to_le_bytes());
            portable.insert(key.to_le_bytes());
        }

        for key in (0..20_000u64).map(u64::to_le_bytes) {
            assert_eq!(vector.contains(key), portable.contains(key), "{probes} probes");
        }
        assert_eq!(Filter::from(vector).to_bytes(), Filter::from(portable).to_bytes());
    }
}

#[test]
fn a_file_of_many_chunks_round_trips() {
    for kind in [Kind::Bloom, Kind::Classic, Kind::Counting] {
        let mut filter = Filter::new(kind, Sizing::bits(50_000, 20_000_003).probes(3)).unwrap();
        for key in 0..50_000u32 {
            filter.insert(key.to_le_bytes());
        }

        let bytes = filter.to_bytes();
        let read_back = Filter::from_bytes(&bytes).unwrap();
        // `assert_eq!` would print megabytes.
        assert!(read_back.to_bytes() == bytes, "{kind}");
    }
}

fn is_refused_as_damaged(bytes: &[u8]) -> bool {
    matches!(Filter::from_bytes(bytes), Err(Error::Damaged { .. }))
}

#[test]
fn any_flipped_bit_cut_or_extra_byte_is_damage() {
    for name in ["bloom-6", "classic-2-wise-double", "counting"] {
        let good = golden_bytes(name);
        for bit in 0..8 * good.len() {
            let mut flipped = good.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(is_refused_as_damaged(&flipped), "{name}, bit {bit}");
        }
        for len in 0..good.len() {
            assert!(is_refused_as_damaged(&good[..len]), "{name}, cut to {len} bytes");
        }

        let mut longer = good;
        longer.push(0);
        assert!(is_refused_as_damaged(&longer), "{name}");
    }
}

/// The error from a golden file with `field` written at `offset`, and its checksums made to agree.
fn error_with_field(offset: usize, field: &[u8]) -> Error {
    let mut bytes = golden_bytes("bloom-6");
    bytes[offset..][..field.len()].copy_from_slice(field);
    for part in CHECKSUMMED_PARTS {
        let checksum = crc32fast::hash(&bytes[part.clone()]);
        bytes[part.end..][..4].copy_from_slice(&checksum.to_le_bytes());
    }
    Filter::read_from(&bytes[..], "forged.filter").unwrap_err()
}

#[test]
fn a_header_that_lies_is_refused_without_a_huge_allocation() {
    let mut errors = vec![
        error_with_field(KIND_OFFSET, &[3]),
        error_with_field(PROBES_OFFSET, &[0]),
        error_with_field(PROBES_OFFSET, &[17]),
        // Family 1 exists, but only for a classic filter.
        error_with_field(FAMILY_OFFSET, &[1]),
        error_with_field(FAMILY_OFFSET, &[4]),
        error_with_field(INDEPENDENT_OFFSET, &[2]),
    ];
    for bits in [0, 2_047, 1 << 48, u64::MAX] {
        errors.push(error_with_field(BITS_OFFSET, &bits.to_le_bytes()));
    }

    for error in errors {
        assert!(error.to_string().starts_with("forged.filter is damaged"), "{error}");
    }
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let error = error_with_field(VERSION_OFFSET, &[2]);
    assert!(matches!(error, Error::NewerFormat { found: 2, .. }), "{error}");
}
