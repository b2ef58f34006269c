//! Sweeps over filters alone, in memory, with no store around them.

pub mod bits;
pub mod hash;
pub mod probes;
mod runner;
