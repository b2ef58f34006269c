//! The false-positive rates that Bloom filters should show, and the probe counts that suit them.

use std::f64::consts::LN_2;

use super::line::{LINE_BITS, MAX_PROBES};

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
/// It sums, over the number of distinct bits that a lookup tests, the chance that all of them are
/// set, which comes by inclusion and exclusion from the chance that any `i` given bits are clear.
pub fn line_rate(keys: u64, lines: u64, probes: u32) -> f64 {
    let any_set: Vec<f64> = (0..=probes)
        .map(|bits| ever(key_hits(bits, LINE_BITS, probes) / lines as f64, keys as f64))
        .collect();
    let all_set = |bits: usize| {
        let mut signed_ways = -1.0;
        let terms = (1..=bits).map(|i| {
            signed_ways *= -((bits + 1 - i) as f64) / i as f64;
            signed_ways * any_set[i]
        });
        terms.sum::<f64>()
    };
    let distinct = distinct_bits(probes, LINE_BITS);
    (1..distinct.len()).map(|bits| distinct[bits] * all_set(bits)).sum::<f64>().clamp(0.0, 1.0)
}

/// Fewer than a classic filter's, because the crowded lines give most false positives.
pub fn best_line_probes(bits_per_key: f64) -> u32 {
    const LINES: u64 = 1 << 20;
    // Outside these bounds the answer is the same, but rounding would blur the rates.
    let keys = ((LINES * LINE_BITS) as f64 / bits_per_key.clamp(1.0, 64.0)) as u64;
    let rate = |probes| line_rate(keys, LINES, probes);
    (1..MAX_PROBES).find(|&probes| rate(probes) <= rate(probes + 1)).unwrap_or(MAX_PROBES)
}

/// The keys that set a share `fill` of the bits, if each probes one of `blocks` equal blocks.
pub fn keys_for_fill(fill: f64, blocks: u64, block_bits: u64, probes: u32) -> f64 {
    (-fill).ln_1p() / (-key_hits(1, block_bits, probes) / blocks as f64).ln_1p()
}

/// The chance that a key's probes among `bits` bits hit any of `given` ones.
fn key_hits(given: u32, bits: u64, probes: u32) -> f64 {
    ever(f64::from(given) / bits as f64, probes.into())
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
