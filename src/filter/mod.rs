//! Filters that say "surely absent" or "maybe present", usable with no store around them.

mod bloom;
mod classic;
mod hash;
mod line;
pub(crate) mod policy;
pub(crate) mod ribbon;
mod theory;
mod vector;

pub use bloom::BloomFilter;
pub use classic::ClassicFilter;
pub use hash::KeyHash;
pub(crate) use vector::prefetch;
