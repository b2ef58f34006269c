//! Sizing agrees with the textbook, and refuses what makes no sense.

use std::io::{self, Write};

use skipstone::Error;
use skipstone::filter::{Filter, Kind, Sizing};

const KINDS: [Kind; 3] = [Kind::Bloom, Kind::Classic, Kind::Counting];

#[test]
fn plans_agree_with_the_textbook() {
    let plan = Sizing::false_positive_rate(1_000_000, 0.01).plan(Kind::Classic).unwrap();
    assert_eq!(plan.bits / 10_000, 959);
    assert_eq!(plan.probes, 7);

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
    for (kind, step_bits) in [(Kind::Bloom, 512), (Kind::Classic, 1)] {
        for rate in [0.9, 0.1, 0.01, 1e-4, 1e-9] {
            let plan = Sizing::false_positive_rate(100_000, rate).plan(kind).unwrap();
            let smaller = Sizing::bits(100_000, plan.bits - step_bits).plan(kind).unwrap();
            assert!(plan.false_positive_rate <= rate, "{kind}: {plan:?}");
            assert!(smaller.false_positive_rate > rate, "{kind}: {smaller:?}");
        }
    }
}

#[test]
fn one_probe_more_or_fewer_is_no_better() {
    for (kind, most_probes) in [(Kind::Bloom, 16), (Kind::Classic, 64)] {
        for quarter_bits in 4..160 {
            let sizing = Sizing::bits_per_key(1 << 20, f64::from(quarter_bits) / 4.0);
            let best = sizing.plan(kind).unwrap();
            for probes in [best.probes - 1, best.probes + 1] {
                if !(1..=most_probes).contains(&probes) {
                    continue;
                }
                let other = sizing.probes(probes).plan(kind).unwrap();
                let is_no_worse = best.false_positive_rate <= other.false_positive_rate * 1.0001;
                assert!(is_no_worse, "{kind}: {best:?} against {other:?}");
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
            assert_eq!(plan.false_positive_rate, 0.0);
            assert!(plan.probes <= 64, "{plan:?}");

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
    let mut sizings = vec![
        Sizing::bits(10, 0),
        Sizing::bits(10, (1 << 48) + 1),
        Sizing::bits(10, u64::MAX),
        Sizing::bits_per_key(u64::MAX, 10.0),
        Sizing::false_positive_rate(u64::MAX, 0.01),
        Sizing::false_positive_rate(10, 1.0),
        Sizing::false_positive_rate(1_000_000, 1e-9).probes(1),
    ];
    for probes in [0, 65, u32::MAX] {
        sizings.push(Sizing::bits(10, 100).probes(probes));
    }
    for number in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -1.0, 0.0, 1e300] {
        sizings.push(Sizing::bits_per_key(10, number));
        sizings.push(Sizing::false_positive_rate(10, number));
    }

    for sizing in sizings {
        for kind in KINDS {
            let plan = sizing.plan(kind);
            assert!(matches!(plan, Err(Error::InvalidInput { .. })), "{kind} {sizing:?}");
            assert!(Filter::new(kind, sizing).is_err());
        }
    }
    assert!(Sizing::bits(10, 100).probes(17).plan(Kind::Bloom).is_err());
}

/// 128 TiB is more than an x86-64 process's address space, however freely the system overcommits.
#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "other processors may have such an address space")]
fn memory_that_cannot_be_had_is_an_error() {
    let error = Filter::new(Kind::Counting, Sizing::bits(1, 1 << 48)).unwrap_err();
    assert!(error.to_string().contains("not enough memory"), "{error}");
}

/// Takes a filter file, and counts the writes past its first 2^32 bits that have a bit set.
#[derive(Default)]
struct FarWriteCounter {
    offset: u64,
    nonzero_far_writes: u32,
}

impl Write for FarWriteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        assert!(bytes.len() <= 1 << 20, "the filter is copied whole");

        let is_far = 8 * self.offset > 1 << 32;
        if is_far && bytes.iter().any(|&byte| byte != 0) {
            self.nonzero_far_writes += 1;
        }
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
#[cfg_attr(not(target_pointer_width = "64"), ignore = "the filter is too large for 32 bits")]
fn bits_beyond_2_to_the_32_are_used() {
    const KEYS: u32 = 100_000;
    let sizing = Sizing::bits(KEYS.into(), (1 << 32) + (1 << 28)).probes(4);
    for kind in [Kind::Bloom, Kind::Classic] {
        let mut filter = Filter::new(kind, sizing).unwrap();
        for key in 0..KEYS {
            filter.insert(key.to_le_bytes());
        }
        for key in 0..2 * KEYS {
            assert_eq!(filter.contains(key.to_le_bytes()), key < KEYS);
        }

        let mut file = FarWriteCounter::default();
        filter.write_to(&mut file).unwrap();
        assert!(file.nonzero_far_writes > 500, "{kind}: {}", file.nonzero_far_writes);
    }
}
