//! Filters that say "surely absent" or "maybe present", usable with no store around them.

mod hash;
pub(crate) mod policy;

pub use hash::KeyHash;
