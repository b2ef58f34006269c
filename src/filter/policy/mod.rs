//! What a user chooses about the filters of a store's tables.

mod custom;
mod filter_policy;
mod prefix_rule;
mod registry;

pub use custom::CustomFilter;
pub(crate) use custom::{BuiltFilter, CustomName, GuardedFilter, NamedFilter};
pub use filter_policy::{FilterKind, FilterPolicy};
pub(crate) use prefix_rule::EnclosingRow;
pub use prefix_rule::PrefixRule;
pub(crate) use registry::{CodeSlot, FilterRegistry};
