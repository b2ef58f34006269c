//! The custom filters whose code a store has been given.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::custom::{CustomName, GuardedFilter};
use super::filter_policy::FilterPolicy;

/// Holds the code for one name, once that is known. A table that is opened before then keeps the
/// empty slot, and can load its filter as soon as the slot is filled.
pub(crate) type CodeSlot = Arc<OnceLock<GuardedFilter>>;

/// The custom filters that a store knows, by name. The first code given for a name stays.
#[derive(Default)]
pub(crate) struct FilterRegistry {
    slots: Mutex<HashMap<CustomName, CodeSlot>>,
}

impl FilterRegistry {
    pub fn slot(&self, name: CustomName) -> CodeSlot {
        self.slots.lock().entry(name).or_default().clone()
    }

    /// Records the code of the policy's custom filter, if it comes with any. Returns the policy
    /// with the code that is registered under that filter's name, if there is some.
    pub fn register(&self, mut policy: FilterPolicy) -> FilterPolicy {
        if let Some(custom) = &mut policy.custom {
            let slot = self.slot(custom.name);
            if let Some(code) = custom.code {
                slot.get_or_init(|| code);
            }
            custom.code = slot.get().copied();
        }
        policy
    }
}
