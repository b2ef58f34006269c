//! The false-positive rates that Bloom filters should show, and the probe counts that suit them.

use std::f64::consts::LN_2;

use crate::filter::line::{LANE_BITS, LANES, lane};

/// The most probes of a classic filter. They suit a rate of 2^-64.
pub const MAX_CLASSIC_PROBES: u32 = 64;

/// Up to this many probes in all, the textbook formula is visibly too low.
const FEW_PROBES: u64 = 4096;

/// The rate of a classic filter with ideal hashing: (1 − (1 − 1/m)^kn)^k, or for a few keys the
/// exact figure that this approaches.
pub fn classic_rate(keys: u64, bits: u64, probes: u32) -> f64 {
    let throws = keys.saturating_mul(probes.into());
    if throws > FEW_PROBES {
        return ever(1.0 / bits as f64, keys as f64 * f64::from(probes)).powi(probes as i32);
    }
    let distinct = distinct_bits(probes, bits);
    // The chance that 0, 1, 2, … given bits are all set, after each throw.
    let mut all_set = vec![0.0; distinct.len()];
    all_set[0] = 1.0;
    for _ in 0..throws {
        for given in (1..all_set.len()).rev() {
            all_set[given] += (all_set[given - 1] - all_set[given]) * (given as f64 / bits as f64);
        }
    }
    distinct.iter().zip(all_set).map(|(chance, all_set)| chance * all_set).sum()
}

/// The better of the two whole numbers around (m/n) ln 2.
pub fn best_classic_probes(bits_per_key: f64) -> u32 {
    let rate = |probes: f64| (-(-probes / bits_per_key).exp_m1()).powf(probes);
    let fewer = (bits_per_key * LN_2).floor().max(1.0);
    let best = if rate(fewer + 1.0) < rate(fewer) { fewer + 1.0 } else { fewer };
    (best as u32).min(MAX_CLASSIC_PROBES)
}

/// The rate of a cache-line filter with ideal hashing: exact, but for rounding near 10^-12.
///
/// A lookup tests up to two bits in each lane. By inclusion and exclusion, the chance that all are
/// set is a signed sum, over each choice among them, of the chance that those chosen are clear.
pub fn line_rate(keys: u64, lines: u64, probes: u32) -> f64 {
    const SAME_BIT: f64 = 1.0 / LANE_BITS as f64;
    // By the probes in a lane, the weight of choosing 0, 1 or 2 of its bits.
    const WEIGHTS: [&[f64]; 3] = [&[1.0], &[1.0, -1.0], &[1.0, SAME_BIT - 2.0, 1.0 - SAME_BIT]];
    let in_lane = probes_by_lane(probes);
    let mut choices = vec![(1.0, [0; LANES])];
    for lane in 0..LANES {
        let extend = |(weight, mut chosen): (f64, [u32; LANES])| {
            WEIGHTS[in_lane[lane]].iter().zip(0..).map(move |(factor, bits)| {
                chosen[lane] = bits;
                (weight * factor, chosen)
            })
        };
        choices = choices.into_iter().flat_map(extend).collect();
    }
    // The weights add up to zero, so "any is set" can stand for "all are clear", and rounds better.
    let any_set = |chosen| ever(key_hits(chosen, in_lane) / lines as f64, keys as f64);
    let rate: f64 = choices.into_iter().map(|(weight, chosen)| -weight * any_set(chosen)).sum();
    rate.clamp(0.0, 1.0)
}

/// The bits per key from which 2, 3, 4, … probes give a lower [`line_rate`] than one fewer.
const MORE_LINE_PROBES: [f64; 15] = [
    2.09, 3.60, 5.09, 6.60, 8.32, 10.21, 12.23, 13.76, 16.09, 18.64, 21.38, 24.32, 27.83, 31.97,
    36.72,
];

/// Fewer than a classic filter's, because the crowded lines give most false positives.
pub fn best_line_probes(bits_per_key: f64) -> u32 {
    1 + MORE_LINE_PROBES.partition_point(|&bits| bits <= bits_per_key) as u32
}

/// The distinct keys that set a share `fill` of a classic filter's bits.
pub fn classic_keys(fill: f64, bits: u64, probes: u32) -> f64 {
    tries_for(fill, 1.0 / bits as f64) / f64::from(probes)
}

/// The distinct keys that set a share `fill` of a cache-line filter's bits.
pub fn line_keys(fill: f64, lines: u64, probes: u32) -> f64 {
    let one_bit = std::array::from_fn(|lane| u32::from(lane == 0));
    tries_for(fill, key_hits(one_bit, probes_by_lane(probes)) / lines as f64)
}

fn probes_by_lane(probes: u32) -> [usize; LANES] {
    std::array::from_fn(|index| (0..probes).filter(|&probe| lane(probe, 0) == index).count())
}

/// The chance that a key in a line sets any of some bits, so many in each lane.
fn key_hits(chosen: [u32; LANES], in_lane: [usize; LANES]) -> f64 {
    let misses_lane = chosen.map(|bits| {
        let miss = 1.0 - f64::from(bits) / f64::from(LANE_BITS);
        [1.0, miss, miss * miss]
    });
    let misses = |turn| -> f64 {
        (0..LANES).map(|lane| misses_lane[lane][in_lane[(lane + turn) % LANES]]).product()
    };
    1.0 - (0..LANES).map(misses).sum::<f64>() / LANES as f64
}

/// The chance that `probes` positions among `bits` are 0, 1, 2, … distinct ones.
fn distinct_bits(probes: u32, bits: u64) -> Vec<f64> {
    let mut chances = vec![0.0; bits.min(probes.into()) as usize + 1];
    chances[1] = 1.0;
    for _ in 1..probes {
        for distinct in (1..chances.len()).rev() {
            let repeats = chances[distinct] * distinct as f64;
            let is_new = chances[distinct - 1] * (bits + 1 - distinct as u64) as f64;
            chances[distinct] = (repeats + is_new) / bits as f64;
        }
    }
    chances
}

/// 1 − (1 − chance)^tries, accurate for a tiny chance.
fn ever(chance: f64, tries: f64) -> f64 {
    if tries == 0.0 { 0.0 } else { -(tries * (-chance).ln_1p()).exp_m1() }
}

/// The inverse of [`ever`].
fn tries_for(ever: f64, chance: f64) -> f64 {
    if ever == 0.0 { 0.0 } else { (-ever).ln_1p() / (-chance).ln_1p() }
}
