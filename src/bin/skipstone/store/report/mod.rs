//! The commands that describe a store.

mod keyspace_report;
mod keyspaces;
mod stats;
mod store_report;

pub use keyspaces::Keyspaces;
pub use stats::Stats;
