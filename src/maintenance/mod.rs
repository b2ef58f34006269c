//! What is done to a store as a whole, now and then: copying it, checking it, repairing it.

mod checkpoint;
mod repair;
mod verify;

pub use repair::{Loss, Salvage};
pub use verify::Verification;
