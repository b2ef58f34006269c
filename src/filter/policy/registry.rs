//! The custom filters whose code a store has been given.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::custom::{CustomName, GuardedFilter, NamedFilter};
use super::filter_policy::FilterPolicy;

/// The code for one name, from when it is known.
pub(crate) type CodeSlot = Arc<OnceLock<GuardedFilter>>;

/// The custom filters that a store knows. The first code for a name stays.
#[derive(Default)]
pub(crate) struct FilterRegistry(Mutex<HashMap<CustomName, CodeSlot>>);

impl FilterRegistry {
    pub fn slot(&self, name: CustomName) -> CodeSlot {
        self.0.lock().entry(name).or_default().clone()
    }

    /// Learns the code of the policy's custom filter if it has one, and returns the policy with
    /// the code if that is known. Open tables can load their filters from then on.
    pub fn register(&self, mut policy: FilterPolicy) -> FilterPolicy {
        if let Some(NamedFilter { name, code }) = &mut policy.custom {
            let slot = self.slot(*name);
            *code = code.map(|code| *slot.get_or_init(|| code)).or(slot.get().copied());
        }
        policy
    }
}
