//! The filters that an experiment compares.

use super::experiment::Experiment;
use super::filter_spec::format_filter;
use crate::FilterPolicy;

/// Makes the policy for one kind of filter, given its bits per key.
pub type PolicyConstructor = fn(f64) -> FilterPolicy;

pub const ALL_KINDS: [PolicyConstructor; 3] =
    [FilterPolicy::classic, FilterPolicy::bloom, FilterPolicy::ribbon];

impl Experiment {
    /// The filters that the caller added, or else the `defaults`.
    pub(crate) fn policies(&self, defaults: &[PolicyConstructor]) -> Vec<FilterPolicy> {
        if self.filters.is_empty() {
            return defaults.iter().map(|constructor| constructor(self.bits_per_key)).collect();
        }
        distinct(self.filters.iter().copied())
    }

    /// The baseline, which is no filter, and then [`policies`](Self::policies).
    pub(crate) fn baseline_and_policies(
        &self,
        defaults: &[PolicyConstructor],
    ) -> Vec<FilterPolicy> {
        let mut policies = vec![FilterPolicy::none()];
        policies.extend(self.policies(defaults));
        distinct(policies)
    }

    /// What a report calls `policy`.
    pub(crate) fn filter_name(&self, policy: FilterPolicy) -> String {
        format_filter(policy, self.bits_per_key)
    }
}

/// `policies` in their order, without repeats.
pub fn distinct(policies: impl IntoIterator<Item = FilterPolicy>) -> Vec<FilterPolicy> {
    let mut seen = Vec::new();
    for policy in policies {
        if !seen.contains(&policy) {
            seen.push(policy);
        }
    }
    seen
}
