//! What the store, its snapshots and its transactions read through.

pub mod keyspace_scan;
pub mod methods;
pub mod state;
