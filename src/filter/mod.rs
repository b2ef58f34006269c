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

mod bloom;
mod hash;
mod key_hashes;
mod line;
mod machine;
// The crate root exports the policy's types, so that each has one public path.
pub(crate) mod policy;
mod range;
mod ribbon;
mod standalone;
mod word_filter;

pub use bloom::{BloomFilter, ClassicFilter, HashFamily, Hashing, Kind, Plan, Sizing};
pub use hash::KeyHash;
pub use policy::CustomFilter;
pub use standalone::{CountingFilter, Difference, Filter, Summary};

pub(crate) use hash::{KEY_SEED, ROW_SEED, scramble};
pub(crate) use key_hashes::KeyHashes;
pub(crate) use machine::{prefer_huge_pages, prefetch};
pub(crate) use policy::{
    BuiltFilter, CodeSlot, CustomName, FilterRegistry, GuardedFilter, NamedFilter,
};
pub(crate) use policy::{EnclosingRow, FilterKind, FilterPolicy, PrefixRule};
pub(crate) use range::{RangeFilter, RangeFilterBuilder};
pub(crate) use ribbon::{RibbonFilter, RibbonLayout, build_ribbon};
pub(crate) use word_filter::WordFilter;
