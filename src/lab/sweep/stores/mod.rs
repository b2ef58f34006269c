//! Sweeps over real stores, which count disk reads.

pub mod absent;
pub mod allocation;
pub mod cache;
mod range_theory;
pub mod ranges;
pub mod repeats;
mod runner;
pub mod skew;
