//! A user's own operations, replayed against each filter.
//!
//! A `Trace` gathers operations in a `Round`. When that is full, it is played on one `Replica`
//! after another: a store for each filter.

mod driver;
mod operation;
mod replica;
mod results;
mod round;

pub use driver::Trace;
pub use operation::Operation;
