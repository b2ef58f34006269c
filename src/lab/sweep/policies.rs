//! Which filters a sweep can vary, and how it varies their bits.

use crate::lab::setup::{Experiment, distinct};
use crate::{Error, FilterPolicy, Result};

/// Refuses the first of `policies` that a sweep cannot vary. `supported` says in words which
/// filters pass `is_supported`.
pub fn check_supported(
    experiment: &Experiment,
    policies: &[FilterPolicy],
    supported: &str,
    is_supported: impl Fn(FilterPolicy) -> bool,
) -> Result<()> {
    for &policy in policies {
        if !is_supported(policy) {
            let name = experiment.filter_name(policy);
            return Err(Error::invalid(format!("this sweep takes {supported}, not {name}")));
        }
    }
    Ok(())
}

/// For a sweep that sets the bits per key itself: `policies` that differ only in those become one.
pub fn ignoring_bits(experiment: &Experiment, policies: &[FilterPolicy]) -> Vec<FilterPolicy> {
    distinct(policies.iter().map(|&policy| with_bits(policy, experiment.bits_per_key)))
}

pub fn with_bits(policy: FilterPolicy, bits_per_key: f64) -> FilterPolicy {
    FilterPolicy { bits_per_key, ..policy }
}

/// Whether it is a classic filter with no `+` parts.
pub fn is_plain_classic(policy: FilterPolicy) -> bool {
    policy == FilterPolicy::classic(policy.bits_per_key())
}

/// Whether it is a Bloom filter with no `+` parts.
pub fn is_plain_bloom(policy: FilterPolicy) -> bool {
    policy == FilterPolicy::bloom(policy.bits_per_key())
}
