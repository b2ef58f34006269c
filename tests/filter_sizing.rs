//! Sizing agrees with the textbook, and refuses what makes no sense.

use std::io::{self, Write};

use skipstone::Error;
use skipstone::filter::{Filter, Kind, Sizing};

const KINDS: [Kind; 3] = [Kind::Bloom, Kind::Classic, Kind::Counting];

#[test]
fn plans_agree_with_the_textbook() {
    let plan = Sizing::false_positive_rate(1_000_000, 0.01).plan(Kind::Classic).unwrap();
    assert_eq!((plan.bits / 10_000, plan.probes), (959, 7));

    let billion = Sizing::bits(1_000_000_000, 8_000_000_000);
    assert_eq!(billion.plan(Kind::Classic).unwrap().probes, 6);
    for (probes, expected) in [(1, "0.1175"), (2, "0.0489"), (6, "0.0216")] {
        let rate = billion.probes(probes).plan(Kind::Classic).unwrap().false_positive_rate;
        assert_eq!(format!("{rate:.4}"), expected);
    }
}

#[test]
fn a_tiny_filter_has_its_exact_rate() {
    // One key's two probes in two bits set one of them or both: (1/4 + 1) / 2.
    let plan = Sizing::bits(1, 2).probes(2).plan(Kind::Classic).unwrap();
    assert_eq!(plan.false_positive_rate, 0.625);
}

#[test]
fn a_rate_gets_the_fewest_bits_that_meet_it() {
    for (kind, step) in [(Kind::Bloom, 512), (Kind::Classic, 1)] {
        for rate in [0.9, 0.1, 0.01, 1e-4, 1e-9] {
            let plan = Sizing::false_positive_rate(100_000, rate).plan(kind).unwrap();
            let smaller = Sizing::bits(100_000, plan.bits - step).plan(kind).unwrap();
            assert!(plan.false_positive_rate <= rate && smaller.false_positive_rate > rate);
        }
    }
}

#[test]
fn one_probe_more_or_fewer_is_no_better() {
    for kind in [Kind::Bloom, Kind::Classic] {
        for quarter_bits in 4..160 {
            let sizing = Sizing::bits_per_key(1 << 20, f64::from(quarter_bits) / 4.0);
            let best = sizing.plan(kind).unwrap();
            for other in [best.probes - 1, best.probes + 1].map(|k| sizing.probes(k).plan(kind)) {
                let rate = other.map_or(1.0, |other| other.false_positive_rate);
                assert!(best.false_positive_rate <= rate * 1.0001, "{kind}: {best:?}");
            }
        }
    }
}

#[test]
fn zero_keys_work() {
    for kind in KINDS {
        for sizing in [
            Sizing::bits(0, 1_000_000),
            Sizing::bits_per_key(0, 10.0),
            Sizing::false_positive_rate(0, 0.01),
        ] {
            let plan = sizing.plan(kind).unwrap();
            assert!(plan.false_positive_rate == 0.0 && plan.probes <= 64, "{plan:?}");
            let mut filter = Filter::new(kind, sizing).unwrap();
            assert!(!filter.contains(""));
            filter.insert("");
            assert!(filter.contains(""));
        }
    }
}

#[test]
fn extreme_but_meaningful_sizings_give_a_rate() {
    for kind in KINDS {
        for sizing in [
            Sizing::bits(u64::MAX, 1),
            Sizing::bits(1, 1).probes(16),
            Sizing::bits(1, 1 << 48),
            Sizing::bits_per_key(10, f64::MIN_POSITIVE),
            Sizing::false_positive_rate(1 << 40, 0.999_999),
        ] {
            let rate = sizing.plan(kind).unwrap().false_positive_rate;
            assert!((0.0..=1.0).contains(&rate), "{kind}, {sizing:?}: {rate}");
        }
    }
}

#[test]
fn absurd_sizings_are_errors() {
    let numbers = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -1.0, 0.0, 1e300];
    let mut sizings = vec![
        Sizing::bits(10, 0),
        Sizing::bits(10, (1 << 48) + 1),
        Sizing::bits(10, u64::MAX),
        Sizing::bits_per_key(u64::MAX, 10.0),
        Sizing::false_positive_rate(u64::MAX, 0.01),
        Sizing::false_positive_rate(10, 1.0),
        Sizing::false_positive_rate(1_000_000, 1e-9).probes(1),
    ];
    sizings.extend([0, 65, u32::MAX].map(|probes| Sizing::bits(10, 100).probes(probes)));
    sizings.extend(numbers.map(|bits| Sizing::bits_per_key(10, bits)));
    sizings.extend(numbers.map(|rate| Sizing::false_positive_rate(10, rate)));
    for (kind, sizing) in sizings.into_iter().flat_map(|sizing| KINDS.map(|kind| (kind, sizing))) {
        assert!(matches!(sizing.plan(kind), Err(Error::InvalidInput { .. })), "{kind} {sizing:?}");
        assert!(Filter::new(kind, sizing).is_err());
    }
    assert!(Sizing::bits(10, 100).probes(17).plan(Kind::Bloom).is_err());
}

/// 128 TiB is more than a process's address space, however freely the system overcommits.
#[test]
#[cfg(target_arch = "x86_64")]
fn memory_that_cannot_be_had_is_an_error() {
    let error = Filter::new(Kind::Counting, Sizing::bits(1, 1 << 48)).unwrap_err();
    assert!(error.to_string().contains("not enough memory"), "{error}");
}

/// Counts the pieces of a file, past its first 2^32 bits, that have a bit set.
#[derive(Default)]
struct FarEnd {
    offset: u64,
    used_pieces: u32,
}

impl Write for FarEnd {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        assert!(bytes.len() <= 1 << 20, "the filter is copied whole");
        self.used_pieces += u32::from(self.offset > 1 << 29 && bytes.iter().any(|&b| b != 0));
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
#[cfg(target_pointer_width = "64")]
fn bits_beyond_2_to_the_32_are_used() {
    for kind in [Kind::Bloom, Kind::Classic] {
        let mut filter = Filter::new(kind, Sizing::bits(100_000, 17 << 28).probes(4)).unwrap();
        (0..100_000u32).for_each(|n| filter.insert(n.to_le_bytes()));
        assert!((0..200_000u32).all(|n| filter.contains(n.to_le_bytes()) == (n < 100_000)));
        let mut file = FarEnd::default();
        filter.write_to(&mut file).unwrap();
        assert!(file.used_pieces > 500, "{kind}: {}", file.used_pieces);
    }
}
