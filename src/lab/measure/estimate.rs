//! How far a measurement can be trusted.

/// The standard deviations that hold 95% of a normal distribution.
const Z_95: f64 = 1.959_964;

/// A measured figure and its 95% confidence interval.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// Wilson's interval, which stays sound with few hits or none. `None` without trials.
    pub fn of_share(hits: u64, trials: u64) -> Option<Self> {
        Self::of_weighted_share(hits as f64, trials as f64)
    }

    /// The same, for hits and trials that need not be whole.
    pub fn of_weighted_share(hits: f64, trials: f64) -> Option<Self> {
        if trials <= 0.0 {
            return None;
        }

        let value = hits / trials;
        let z_squared = Z_95 * Z_95;
        let centre = (hits + z_squared / 2.0) / (trials + z_squared);
        let deviation = (hits * (1.0 - value) + z_squared / 4.0).sqrt();
        let half_width = Z_95 * deviation / (trials + z_squared);
        Some(Self {
            value,
            low: (centre - half_width).clamp(0.0, value),
            high: (centre + half_width).clamp(value, 1.0),
        })
    }

    pub fn exactly(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    pub fn plus(self, amount: f64) -> Self {
        Self { value: self.value + amount, low: self.low + amount, high: self.high + amount }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, low: self.low * factor, high: self.high * factor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_of_no_hits_still_has_width() {
        let Estimate { value, low, high } = Estimate::of_share(0, 100).unwrap();
        assert_eq!((value, low), (0.0, 0.0));
        assert!((high - Z_95 * Z_95 / (100.0 + Z_95 * Z_95)).abs() < 1e-12);
        assert!(Estimate::of_share(0, 0).is_none());
    }

    #[test]
    fn each_end_of_the_interval_is_1_96_of_its_deviations_from_the_measurement() {
        let Estimate { value, low, high } = Estimate::of_share(81, 263).unwrap();
        for end in [low, high] {
            let deviation = (end * (1.0 - end) / 263.0).sqrt();
            assert!(((value - end).abs() / deviation - 1.96).abs() < 1e-3);
        }
    }
}
