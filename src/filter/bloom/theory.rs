//! The false-positive rates that Bloom filters should show, and the probe counts that suit them.
//!
//! All of it assumes ideal hashing. In the formulas a filter has m bits, n keys and k probes.

use std::f64::consts::LN_2;

use crate::filter::line::{LANE_BITS, LANES, lane_of};

/// The most probes of a classic filter. They suit a rate of 2^-64.
pub const MAX_CLASSIC_PROBES: u32 = 64;

/// Up to this many probes by all keys together, the textbook formula is visibly too low.
const FEW_TOTAL_PROBES: u64 = 4096;

/// The bits per key from which 2, 3, 4, … probes give a lower [`line_rate`] than one fewer.
const LINE_PROBE_THRESHOLDS: [f64; 15] = [
    2.09, 3.60, 5.09, 6.60, 8.32, 10.21, 12.23, 13.76, 16.09, 18.64, 21.38, 24.32, 27.83, 31.97,
    36.72,
];

/// The rate of a classic filter: (1 − (1 − 1/m)^kn)^k, or for a few keys the exact figure that
/// this approaches.
pub fn classic_rate(keys: u64, bits: u64, probes: u32) -> f64 {
    let total_probes = keys.saturating_mul(probes.into());
    if total_probes <= FEW_TOTAL_PROBES {
        return exact_classic_rate(total_probes, bits, probes);
    }

    let fill = at_least_once(1.0 / bits as f64, keys as f64 * f64::from(probes));
    fill.powi(probes as i32)
}

/// Sums, over the number of distinct bits that a lookup tests, the chance that so many are set.
fn exact_classic_rate(total_probes: u64, bits: u64, probes: u32) -> f64 {
    let tests_so_many = distinct_bit_chances(probes, bits);

    // Element `i` is the chance that `i` given bits are all set by the probes so far.
    let mut all_set = vec![0.0; tests_so_many.len()];
    all_set[0] = 1.0;
    for _ in 0..total_probes {
        for given in (1..all_set.len()).rev() {
            let hits_a_given_bit = given as f64 / bits as f64;
            all_set[given] += (all_set[given - 1] - all_set[given]) * hits_a_given_bit;
        }
    }

    tests_so_many.iter().zip(all_set).map(|(tested, all_set)| tested * all_set).sum()
}

/// Element `i` is the chance that `probes` positions among `bits` are `i` distinct ones.
fn distinct_bit_chances(probes: u32, bits: u64) -> Vec<f64> {
    let most_distinct = bits.min(probes.into()) as usize;
    let mut chances = vec![0.0; most_distinct + 1];
    chances[1] = 1.0;
    for _ in 1..probes {
        for distinct in (1..=most_distinct).rev() {
            let by_a_repeat = chances[distinct] * distinct as f64;
            let by_a_new_bit = chances[distinct - 1] * (bits + 1 - distinct as u64) as f64;
            chances[distinct] = (by_a_repeat + by_a_new_bit) / bits as f64;
        }
    }
    chances
}

/// The better of the two whole numbers around (m/n) ln 2.
pub fn best_classic_probes(bits_per_key: f64) -> u32 {
    let rate = |probes: f64| {
        let fill = -(-probes / bits_per_key).exp_m1();
        fill.powf(probes)
    };
    let fewer = (bits_per_key * LN_2).floor().max(1.0);
    let more = fewer + 1.0;
    let best = if rate(more) < rate(fewer) { more } else { fewer };
    (best as u32).min(MAX_CLASSIC_PROBES)
}

/// The distinct keys that set a share `fill` of a classic filter's bits.
pub fn classic_keys(fill: f64, bits: u64, probes: u32) -> f64 {
    tries_to_reach(fill, 1.0 / bits as f64) / f64::from(probes)
}

/// The rate of a cache-line filter. It is exact, but for rounding near 10^-12.
///
/// A lookup tests up to two bits in each lane. By inclusion and exclusion, the chance that all are
/// set is a signed sum, over each subset of them, of the chance that the subset is clear.
pub fn line_rate(keys: u64, lines: u64, probes: u32) -> f64 {
    let probes_by_lane = probes_by_lane(probes);

    // The weights add up to zero, so minus the chance that any bit of a subset is set can stand
    // for the chance that all are clear. That rounds better.
    let mut rate = 0.0;
    for subset in bit_subsets(probes_by_lane) {
        let set_by_one_key = chance_to_set_any(subset.bits_by_lane, probes_by_lane) / lines as f64;
        rate -= subset.weight * at_least_once(set_by_one_key, keys as f64);
    }
    rate.clamp(0.0, 1.0)
}

/// Some of the bits that a lookup tests, and their signed weight in the sum of [`line_rate`].
#[derive(Clone, Copy)]
struct BitSubset {
    weight: f64,
    bits_by_lane: [u32; LANES],
}

fn bit_subsets(probes_by_lane: [usize; LANES]) -> Vec<BitSubset> {
    // The chance that two probes in one lane fall on the same bit.
    const SAME_BIT: f64 = 1.0 / LANE_BITS as f64;
    // For a lane with 0, 1 or 2 probes, the weights of taking 0, 1 or 2 of its bits.
    const WEIGHTS: [&[f64]; 3] = [&[1.0], &[1.0, -1.0], &[1.0, SAME_BIT - 2.0, 1.0 - SAME_BIT]];

    let mut subsets = vec![BitSubset { weight: 1.0, bits_by_lane: [0; LANES] }];
    for (lane, probes) in probes_by_lane.into_iter().enumerate() {
        let mut extended = Vec::new();
        for subset in subsets {
            for (bits, weight) in WEIGHTS[probes].iter().enumerate() {
                let mut bits_by_lane = subset.bits_by_lane;
                bits_by_lane[lane] = bits as u32;
                extended.push(BitSubset { weight: subset.weight * weight, bits_by_lane });
            }
        }
        subsets = extended;
    }
    subsets
}

/// How many of a key's probes go to each lane, before they are rotated.
fn probes_by_lane(probes: u32) -> [usize; LANES] {
    let mut counts = [0; LANES];
    for probe in 0..probes {
        counts[lane_of(probe, 0)] += 1;
    }
    counts
}

/// The chance that a key in a line sets any of some given bits, so many in each lane.
fn chance_to_set_any(bits_by_lane: [u32; LANES], probes_by_lane: [usize; LANES]) -> f64 {
    // For each lane, the chance that 0, 1 or 2 probes all miss the given bits.
    let misses_by_lane = bits_by_lane.map(|bits| {
        let miss = 1.0 - f64::from(bits) / f64::from(LANE_BITS);
        [1.0, miss, miss * miss]
    });

    let mut sum_over_rotations = 0.0;
    for rotation in 0..LANES {
        let mut misses_all = 1.0;
        for (lane, misses) in misses_by_lane.iter().enumerate() {
            let probes = probes_by_lane[(lane + rotation) % LANES];
            misses_all *= misses[probes];
        }
        sum_over_rotations += misses_all;
    }
    1.0 - sum_over_rotations / LANES as f64
}

/// These are fewer than a classic filter's, because the crowded lines give most false positives.
pub fn best_line_probes(bits_per_key: f64) -> u32 {
    1 + LINE_PROBE_THRESHOLDS.partition_point(|&bits| bits <= bits_per_key) as u32
}

/// The distinct keys that set a share `fill` of a cache-line filter's bits.
pub fn line_keys(fill: f64, lines: u64, probes: u32) -> f64 {
    let mut one_bit = [0; LANES];
    one_bit[0] = 1;
    let set_by_one_key = chance_to_set_any(one_bit, probes_by_lane(probes)) / lines as f64;
    tries_to_reach(fill, set_by_one_key)
}

/// 1 − (1 − chance)^tries, in a form that is accurate for a tiny chance.
fn at_least_once(chance: f64, tries: f64) -> f64 {
    if tries == 0.0 {
        return 0.0;
    }
    -(tries * (-chance).ln_1p()).exp_m1()
}

/// The tries for which [`at_least_once`] gives `target`.
fn tries_to_reach(target: f64, chance: f64) -> f64 {
    if target == 0.0 {
        return 0.0;
    }
    (-target).ln_1p() / (-chance).ln_1p()
}
