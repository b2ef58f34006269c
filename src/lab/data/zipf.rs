//! Zipf's law as YCSB draws from it.

/// YCSB's constant: the item of rank r is chosen in proportion to 1 / r^0.99.
pub const EXPONENT: f64 = 0.99;
/// A sum of weights adds this many terms one by one, and estimates the rest.
const EXACT_TERMS: u64 = 100;

/// Ranks from 0, by the method of Gray and others (*Quickly Generating Billion-Record Synthetic
/// Databases*, SIGMOD 1994). It is exact for the first two and close for the rest. An exact
/// method would not give YCSB's figures.
#[derive(Clone, Debug)]
pub struct ZipfRanks {
    count: u64,
    total_weight: f64,
    first_two_weight: f64,
    /// What fits the curve of the later ranks to the draws that the first two leave.
    slope: f64,
}

impl ZipfRanks {
    /// `count` is at least 1.
    pub fn new(count: u64) -> Self {
        Self::with_total_weight(count, total_weight(count))
    }

    /// Adds ranks until there are `count`.
    pub fn grow_to(&mut self, count: u64) {
        if count > self.count {
            let added: f64 = (self.count + 1..=count).map(weight).sum();
            *self = Self::with_total_weight(count, self.total_weight + added);
        }
    }

    /// The rank for a `draw` that is uniform from 0 to 1.
    #[inline]
    pub fn rank(&self, draw: f64) -> u64 {
        let weight_below = draw * self.total_weight;
        if weight_below < self.first_two_weight {
            return if weight_below < 1.0 { 0 } else { 1 };
        }

        let fraction = (1.0 - self.slope * (1.0 - draw)).powf(1.0 / (1.0 - EXPONENT));
        let rank = (fraction * self.count as f64) as u64;
        rank.min(self.count - 1)
    }

    fn with_total_weight(count: u64, total_weight: f64) -> Self {
        let first_two_weight = weight(1) + weight(2);
        let curve_left = 1.0 - (2.0 / count as f64).powf(1.0 - EXPONENT);
        let slope = curve_left / (1.0 - first_two_weight / total_weight);
        Self { count, total_weight, first_two_weight, slope }
    }
}

fn weight(rank: u64) -> f64 {
    (rank as f64).powf(-EXPONENT)
}

/// The sum of the weights of the first `count` ranks. The long tail is an integral.
fn total_weight(count: u64) -> f64 {
    let exact_terms = count.min(EXACT_TERMS);
    let head: f64 = (1..=exact_terms).map(weight).sum();
    let tail = weight_integral(count) - weight_integral(exact_terms);
    head + tail
}

/// The antiderivative of `weight`, halfway between `rank` and the next.
fn weight_integral(rank: u64) -> f64 {
    (rank as f64 + 0.5).powf(1.0 - EXPONENT) / (1.0 - EXPONENT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_billion_ranks_weigh_what_ycsb_has_summed() {
        assert!((total_weight(10_000_000_000) - 26.469_028).abs() < 1e-5);
    }

    #[test]
    fn ranks_that_grew_are_drawn_like_new_ones_and_stay_below_their_count() {
        let mut grown = ZipfRanks::new(1);
        for count in [1, 2, 3, 50, 5_000] {
            grown.grow_to(count);
            let new = ZipfRanks::new(count);
            for draw in (0..1_000).map(|at| f64::from(at) / 1_000.0).chain([1.0 - f64::EPSILON]) {
                assert!(grown.rank(draw) < count);
                assert!(grown.rank(draw).abs_diff(new.rank(draw)) <= 1);
            }
            assert_eq!(new.rank(1.0 - f64::EPSILON), count - 1);
        }
    }
}
