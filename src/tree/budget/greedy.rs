//! Shares out a number of bytes among filters so that the fewest reads are wasted.

/// A filter made of equal parts, each of which multiplies its rate by `part_rate`.
pub struct Claim {
    /// The absent lookups that reach it, in any unit.
    pub misses: f64,
    pub part_bytes: usize,
    pub parts: usize,
    pub part_rate: f64,
    /// Whether some of a part helps that share of the lookups.
    pub is_divisible: bool,
}

impl Claim {
    /// The reads wasted if it holds so many bytes.
    fn waste(&self, bytes: usize) -> f64 {
        let whole_parts = bytes / self.part_bytes;
        let last_part_share = (bytes % self.part_bytes) as f64 / self.part_bytes as f64;
        let last_part_rate = 1.0 - last_part_share * (1.0 - self.part_rate);
        self.misses * self.part_rate.powi(whole_parts as i32) * last_part_rate
    }
}

/// One part of a filter, as a candidate for memory.
struct Part {
    /// The index of its claim.
    claim: usize,
    reads_saved_per_byte: f64,
}

/// The reads wasted if each claim holds so many bytes.
pub fn waste(claims: &[Claim], bytes: &[usize]) -> f64 {
    claims.iter().zip(bytes).map(|(claim, &bytes)| claim.waste(bytes)).sum()
}

/// The bytes for each claim. Every further part of a filter saves less than the one before, so
/// taking parts in the order of reads saved per byte is best.
pub fn allocate(claims: &[Claim], budget: usize) -> Vec<usize> {
    let mut parts = Vec::new();
    for (index, claim) in claims.iter().enumerate() {
        let mut saved = claim.misses * (1.0 - claim.part_rate) / claim.part_bytes as f64;
        for _ in 0..claim.parts {
            parts.push(Part { claim: index, reads_saved_per_byte: saved });
            saved *= claim.part_rate;
        }
    }
    parts.sort_by(|a, b| b.reads_saved_per_byte.total_cmp(&a.reads_saved_per_byte));

    let mut granted = vec![0; claims.len()];
    let mut free_bytes = budget;
    for part in parts {
        let claim = &claims[part.claim];
        if claim.is_divisible || claim.part_bytes <= free_bytes {
            let bytes = claim.part_bytes.min(free_bytes);
            granted[part.claim] += bytes;
            free_bytes -= bytes;
        }
    }
    granted
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ribbon(misses: f64, part_bytes: usize) -> Claim {
        Claim { misses, part_bytes, parts: 20, part_rate: 0.5, is_divisible: true }
    }

    #[test]
    fn no_other_split_wastes_less() {
        let claims = [ribbon(1.0, 10), ribbon(0.3, 100), ribbon(0.7, 400)];
        let budget = 4321;
        let best = allocate(&claims, budget);
        assert_eq!(best.iter().sum::<usize>(), budget);
        for (a, b) in (0..=200).flat_map(|a| (0..=2000).step_by(5).map(move |b| (a, b))) {
            assert!(waste(&claims, &best) <= waste(&claims, &[a, b, budget - a - b]) * 1.000_001);
        }
    }

    #[test]
    fn whole_filters_go_least_useful_first_and_smaller_ones_fill_the_gap() {
        let bloom = |misses, part_bytes| Claim {
            misses,
            part_bytes,
            parts: 1,
            part_rate: 0.01,
            is_divisible: false,
        };
        let claims = [bloom(1.0, 100), bloom(5.0, 100), bloom(0.01, 30)];
        assert_eq!(allocate(&claims, 150), [0, 100, 30]);
    }
}
