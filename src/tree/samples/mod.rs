//! A few of a table's entries, each standing for an equal share of its bytes.
//!
//! A sample is an entry's key and its time of *death*, which is when the entry is dead by itself.
//! Asking newer runs about the keys tells how much more of the table is dead, without reading it.
//! A large value is drawn as often as its size deserves, however rare it is.

mod sample;
mod sampler;
mod stored;

pub use sampler::{FEW_KEYS, Sampler};
pub use stored::Samples;
