//! The false-positive rates that Bloom filters should show, and the probe counts that suit them.

use std::f64::consts::LN_2;

use super::line::{LINE_BITS, MAX_PROBES};

/// The most probes of a classic filter. They suit a rate of 2^-64.
pub const MAX_CLASSIC_PROBES: u32 = 64;

/// (1 − (1 − 1/m)^kn)^k.
pub fn classic_rate(keys: u64, bits: u64, probes: u32) -> f64 {
    let fill = 1.0 - never(1.0 / bits as f64, keys as f64 * f64::from(probes));
    fill.powi(probes as i32)
}

/// The better of the two whole numbers around (m/n) ln 2.
pub fn best_classic_probes(bits_per_key: f64) -> u32 {
    let rate = |probes: f64| (-(-probes / bits_per_key).exp_m1()).powf(probes);
    let fewer = (bits_per_key * LN_2).floor().clamp(1.0, f64::from(MAX_CLASSIC_PROBES - 1));
    fewer as u32 + u32::from(rate(fewer + 1.0) < rate(fewer))
}

/// The rate of a cache-line filter with ideal hashing: exact, but for rounding near 10^-12.
///
/// It sums, over the number of distinct bits that a lookup tests, the chance that all of them are
/// set, which comes by inclusion and exclusion from the chance that any `i` given bits are clear.
pub fn line_rate(keys: u64, lines: u64, probes: u32) -> f64 {
    let any_set: Vec<f64> = (0..=probes)
        .map(|bits| {
            let key_hits = 1.0 - never(f64::from(bits) / LINE_BITS as f64, probes.into());
            1.0 - never(key_hits / lines as f64, keys as f64)
        })
        .collect();
    let all_set = |bits: usize| {
        let mut signed_ways = -1.0;
        let terms = (1..=bits).map(|i| {
            signed_ways *= -((bits + 1 - i) as f64) / i as f64;
            signed_ways * any_set[i]
        });
        terms.sum::<f64>()
    };
    let distinct = distinct_bits(probes);
    (1..distinct.len()).map(|bits| distinct[bits] * all_set(bits)).sum::<f64>().clamp(0.0, 1.0)
}

/// Fewer than a classic filter's, because the crowded lines give most false positives.
pub fn best_line_probes(bits_per_key: f64) -> u32 {
    const LINES: u64 = 1 << 20;
    // More bits than this want the most probes too, at rates that rounding would blur.
    let keys = ((LINES * LINE_BITS) as f64 / bits_per_key.min(64.0)) as u64;
    let rate = |probes| line_rate(keys, LINES, probes);
    (1..MAX_PROBES).find(|&probes| rate(probes) <= rate(probes + 1)).unwrap_or(MAX_PROBES)
}

/// The chance that `probes` positions in a line are 0, 1, 2, … distinct ones.
fn distinct_bits(probes: u32) -> Vec<f64> {
    let mut chances = vec![0.0; probes as usize + 1];
    chances[1] = 1.0;
    for drawn in 2..=probes as usize {
        for bits in (1..=drawn).rev() {
            let repeats = chances[bits] * bits as f64;
            let is_new = chances[bits - 1] * (LINE_BITS as usize + 1 - bits) as f64;
            chances[bits] = (repeats + is_new) / LINE_BITS as f64;
        }
    }
    chances
}

/// (1 − chance)^tries, accurate for a tiny chance.
fn never(chance: f64, tries: f64) -> f64 {
    if tries == 0.0 { 1.0 } else { (tries * (-chance).ln_1p()).exp() }
}
