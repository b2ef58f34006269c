//! Point lookups in the runs of a tree.

mod many_keys;
mod one_key;

pub use many_keys::Descent;
