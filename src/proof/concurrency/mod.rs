//! Readers, writers and transactions beside one another.

mod conditions;
mod one_state;
mod read_only;
mod serial;
pub mod threads;
