//! The elastic filter: a standard Ribbon filter (Dillinger and Walzer, 2021) with 128-bit rows.
//!
//! The filter is an array of *slots*, a little more than one for each key. Each key is one linear
//! equation over GF(2): the parity of some of 128 neighbouring slots must equal a bit of its hash.
//! A *column* is one solution, with a bit for each slot, and an absent key satisfies it half the
//! time.
//!
//! Columns are independent, so any `j` of them are a filter with rate 2^-j. A table stores many,
//! and memory holds as many as the table deserves.

mod band;
mod build;
mod filter;
mod layout;

pub use build::build_ribbon;
pub use filter::RibbonFilter;
pub use layout::RibbonLayout;

#[cfg(test)]
mod tests;
