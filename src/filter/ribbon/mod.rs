//! The elastic filter: a standard Ribbon filter (Dillinger and Walzer, 2021) with 128-bit rows.
//!
//! Each key is one linear equation over GF(2): the parity of some of 128 neighbouring slots must
//! equal a bit of its hash. A column is one solution, of little more than a bit per key, and an
//! absent key satisfies it half the time. Columns are independent, so any `j` of them are a filter
//! with rate 2^-j: a table stores many, and memory holds as many as the table deserves.

mod layout;
mod resident;
mod solve;

pub use layout::RibbonLayout;
pub use resident::RibbonFilter;
pub use solve::build_ribbon;

#[cfg(test)]
mod tests;
