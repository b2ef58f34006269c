//! Optimistic, serializable transactions.
//!
//! Invariant: a transaction that writes takes effect at its commit, and commits only if nothing
//! that it read has changed since it began. One that only reads takes effect where it began.

mod handle;
mod own_writes;
mod reader;
mod retry;

pub use handle::{Transaction, TransactionKeyspace};
