//! The range filter, which tells whether any of a table's keys may lie between two others.
//!
//! The sorted keys are cut into *segments*. Within one, the bytes after the common prefix are read
//! as a number, the numbers are scaled down to *slots*, and the occupied slots are stored:
//!
//! ```text
//! key ──digits──▶ number ──(number − lowest) / width──▶ slot ──▶ an Elias-Fano set
//! ```
//!
//! Every step keeps order. So a key within a range has its slot between those of the range's ends,
//! and a range with no occupied slot there is empty.

mod build;
mod digit;
mod elias_fano;
mod filter;
mod numbering;
mod record;
mod segment;

pub use build::RangeFilterBuilder;
pub use filter::RangeFilter;

#[cfg(test)]
mod tests;
