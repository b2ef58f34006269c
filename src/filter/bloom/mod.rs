//! The two Bloom filters, cache-line and classic, and how they are sized.

mod array;
mod cache_line;
mod classic;
mod hashing;
mod positions;
mod shape;
mod sizing;
mod theory;

pub use cache_line::BloomFilter;
pub use classic::ClassicFilter;
pub use hashing::{HashFamily, Hashing};
pub use shape::Kind;
pub use sizing::{Plan, Sizing};

pub(super) use array::{Array, Element, encode_elements};
pub(super) use positions::default_positions;
pub(super) use shape::{COUNTER_BITS, Occupancy, Shape};

#[cfg(test)]
mod tests;
