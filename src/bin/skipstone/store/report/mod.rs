//! The commands that describe a store.

mod keyspaces;
mod stats;

pub use keyspaces::Keyspaces;
pub use stats::Stats;
