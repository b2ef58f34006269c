//! The same lookups with and without filters, and the reads that the filters avoid.

mod absent_keys;
mod comparison;
mod replay;
mod results;

pub use comparison::{Trial, show_reads};
