//! Filters alone, at 10 bits per key, probed with the ready-made hashes of absent keys.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use skipstone::filter::{BloomFilter, KeyHash, Sizing};

use crate::measure::nanos_each;
use crate::report::{Figures, Results};
use crate::trial::Scale;

const BITS_PER_KEY: usize = 10;
const PROBES: u64 = 20_000_000;

/// One size of filter.
struct Case {
    /// Where a filter of this size lies.
    name: &'static str,
    keys: u64,
    /// How many different hashes probe it: too many for the branch predictor to learn, and out of
    /// cache also too many for the cache to keep their lines.
    distinct_probes: u64,
}

const CASES: [Case; 2] = [
    Case { name: "in cache", keys: 50_000, distinct_probes: 100_000 },
    Case { name: "out of cache", keys: 200_000_000, distinct_probes: 10_000_000 },
];

pub fn compare(rounds: u64, scale: Scale) -> Result<Results> {
    let mut results = Results::default();
    for case in &CASES {
        eprintln!("filters, {}", case.name);
        compare_at_size(case, rounds, scale, &mut results)?;
    }
    Ok(results)
}

fn compare_at_size(case: &Case, rounds: u64, scale: Scale, results: &mut Results) -> Result<()> {
    let keys = scale.of(case.keys);
    let mut ours = BloomFilter::new(Sizing::bits_per_key(keys, BITS_PER_KEY as f64))?;
    let mut fast = fastbloom::BloomFilter::with_num_bits(keys as usize * BITS_PER_KEY)
        .expected_items(keys as usize);
    let mut split = sbbf_rs_safe::Filter::new(BITS_PER_KEY, keys as usize);

    for hash in (0..keys).map(our_hash) {
        ours.insert_hash(hash);
    }
    for hash in (0..keys).map(their_hash) {
        fast.insert_hash(hash);
        split.insert_hash(hash);
    }

    let absent = keys..keys + scale.of(case.distinct_probes);
    let our_hashes: Vec<_> = absent.clone().map(our_hash).collect();
    let their_hashes: Vec<_> = absent.map(their_hash).collect();
    for _ in 0..rounds {
        results.add("skipstone", probe(case, &our_hashes, |hash| ours.contains_hash(hash)));
        results.add("fastbloom", probe(case, &their_hashes, |hash| fast.contains_hash(hash)));
        results.add("sbbf-rs-safe", probe(case, &their_hashes, |hash| split.contains_hash(hash)));
    }
    Ok(())
}

fn our_hash(number: u64) -> KeyHash {
    KeyHash::of(number.to_le_bytes())
}

fn their_hash(number: u64) -> u64 {
    murmur3::murmur3_x64_128_of_slice(&number.to_le_bytes(), 0) as u64
}

#[inline(never)]
fn probe<H: Copy>(case: &Case, hashes: &[H], contains: impl Fn(H) -> bool) -> Figures {
    let passes = PROBES / case.distinct_probes;
    let probes = passes * hashes.len() as u64;

    let mut false_positives = 0;
    let start = Instant::now();
    for _ in 0..passes {
        false_positives += black_box(hashes).iter().filter(|&&hash| contains(hash)).count();
    }
    let elapsed = start.elapsed();

    let percent = false_positives as f64 * 100.0 / probes as f64;
    vec![
        (format!("probe {}, ns", case.name), nanos_each(elapsed, probes)),
        (format!("false positives {}, %", case.name), percent),
    ]
}
