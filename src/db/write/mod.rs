//! Writes that take effect together: batches and bulk loads.

pub mod batch;
pub mod bulk;
pub mod pending_writes;
