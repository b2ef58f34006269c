//! Copies all that can be read of a damaged store into a new one.

mod copy;
mod log_salvage;
mod order;
mod report;
mod run;
mod sources;
mod table_salvage;

pub use report::{Loss, Salvage};
