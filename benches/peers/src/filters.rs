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
/// Where the filter lies, its keys, and how many different hashes probe it: too many for the
/// branch predictor to learn, and in the second case too many for the cache to keep their lines.
const SIZES: [(&str, u64, u64); 2] =
    [("in cache", 50_000, 100_000), ("out of cache", 200_000_000, 10_000_000)];

pub fn compare(rounds: u64, scale: Scale) -> Result<Results> {
    let ours_of = |number: u64| KeyHash::of(number.to_le_bytes());
    let theirs_of =
        |number: u64| murmur3::murmur3_x64_128_of_slice(&number.to_le_bytes(), 0) as u64;
    let mut runs = vec![[const { Figures::new() }; 3]; rounds as usize];
    for (place, keys, distinct) in SIZES {
        eprintln!("filters, {place}");
        let (keys, passes, distinct) = (scale.of(keys), PROBES / distinct, scale.of(distinct));
        let mut ours = BloomFilter::new(Sizing::bits_per_key(keys, BITS_PER_KEY as f64))?;
        let mut fast = fastbloom::BloomFilter::with_num_bits(keys as usize * BITS_PER_KEY)
            .expected_items(keys as usize);
        let mut split = sbbf_rs_safe::Filter::new(BITS_PER_KEY, keys as usize);
        (0..keys).for_each(|number| ours.insert_hash(ours_of(number)));
        for hash in (0..keys).map(theirs_of) {
            fast.insert_hash(hash);
            split.insert_hash(hash);
        }
        let (our_hashes, their_hashes): (Vec<_>, Vec<_>) =
            (keys..keys + distinct).map(|number| (ours_of(number), theirs_of(number))).unzip();
        for [for_ours, for_fast, for_split] in &mut runs {
            for_ours.extend(probe(place, passes, &our_hashes, |hash| ours.contains_hash(hash)));
            for_fast.extend(probe(place, passes, &their_hashes, |hash| fast.contains_hash(hash)));
            for_split.extend(probe(place, passes, &their_hashes, |hash| split.contains_hash(hash)));
        }
    }
    let mut results = Results::default();
    for (name, figures) in runs
        .into_iter()
        .flat_map(|run| ["skipstone", "fastbloom", "sbbf-rs-safe"].into_iter().zip(run))
    {
        results.add(name, figures);
    }
    Ok(results)
}

#[inline(never)]
fn probe<H: Copy>(
    place: &str,
    passes: u64,
    hashes: &[H],
    contains: impl Fn(H) -> bool,
) -> [(String, f64); 2] {
    let (probes, start) = (passes * hashes.len() as u64, Instant::now());
    let admitted: usize =
        (0..passes).map(|_| black_box(hashes).iter().filter(|&&hash| contains(hash)).count()).sum();
    [
        (format!("probe {place}, ns"), nanos_each(start.elapsed(), probes)),
        (format!("false positives {place}, %"), admitted as f64 * 100.0 / probes as f64),
    ]
}
