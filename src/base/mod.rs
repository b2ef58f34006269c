//! The vocabulary that every other module shares: errors, counts, keys, entries and their encoding.

pub mod clock;
pub mod encoding;
pub mod entry;
pub mod error;
pub mod events;
pub mod fences;
pub mod key;
pub mod runtime;
pub mod sequence;
pub mod size;
pub mod stats;
pub mod writes;
