//! The two Bloom filters, cache-line and classic, and how they are sized.

pub(super) mod array;
mod cache_line;
pub(super) mod classic;
pub(super) mod hashing;
pub(super) mod shape;
pub(super) mod sizing;
pub(super) mod theory;

pub use cache_line::BloomFilter;
pub use classic::ClassicFilter;
pub use hashing::{HashFamily, Hashing};
pub use shape::Kind;
pub use sizing::{Plan, Sizing};

#[cfg(test)]
mod tests;
