//! What only filters outside a store need: the counting filter, a filter of any kind, and its file.

mod any;
mod counting;
mod file;
mod header;

pub use any::{Filter, Summary};
pub use counting::{CountingFilter, Difference};
