//! Filters that say "surely absent" or "maybe present", usable with no store around them.
//!
//! A filter never denies a key that was inserted. It admits a small share of the others, its
//! false-positive rate, which falls as it is given more bits per key.
//!
//! | type | choose it for |
//! |---|---|
//! | [`BloomFilter`] | speed: a lookup reads one cache line |
//! | [`ClassicFilter`] | a lower rate at many bits per key, and experiments with [`Hashing`] |
//! | [`CountingFilter`] | removing keys and comparing replicas, at four times the memory |
//!
//! Each is made from a [`Sizing`]. A [`Filter`] holds any of them, and is what a file stores.
//! A [`CustomFilter`] puts a filter of your own into a store's tables.
//!
//! ```
//! use skipstone::filter::{BloomFilter, Filter, Sizing};
//!
//! let mut allowed = BloomFilter::new(Sizing::false_positive_rate(1_000, 0.01))?;
//! allowed.insert("ada@example.org");
//! let file = Filter::from(allowed).to_bytes();
//!
//! let allowed = Filter::from_bytes(&file)?;
//! assert!(allowed.contains("ada@example.org"));
//! assert!(!allowed.contains("spam@example.org"));
//! # Ok::<(), skipstone::Error>(())
//! ```

mod any;
mod array;
mod bloom;
mod classic;
mod counting;
pub(crate) mod custom;
mod digests;
mod family;
mod file;
mod hash;
mod line;
mod machine;
pub(crate) mod policy;
pub(crate) mod range;
pub(crate) mod ribbon;
mod rows;
mod shape;
mod sizing;
mod theory;
pub(crate) mod word;

pub use any::{Filter, Summary};
pub use bloom::BloomFilter;
pub use classic::ClassicFilter;
pub use counting::{CountingFilter, Difference};
pub use custom::CustomFilter;
pub(crate) use digests::Digests;
pub use family::{HashFamily, Hashing};
pub use hash::KeyHash;
pub(crate) use hash::{KEY_SEED, ROW_SEED};
pub(crate) use machine::{prefer_huge_pages, prefetch};
pub use shape::Kind;
pub use sizing::{Plan, Sizing};

#[cfg(test)]
mod tests;
