//! Point lookups in the runs of a tree, newest run first.
//!
//! `table_search` has the steps that a lookup takes in one run. `one_key` takes them for one key,
//! and `many_keys` takes each of them for many keys at a time.

mod many_keys;
mod one_key;
mod table_search;

pub use many_keys::Found;
pub use one_key::{Lookup, Probe};
pub use table_search::LookupKey;
