//! Flushes, compactions, and the removal of dropped keyspaces' files.
//!
//! One pure function, the scheduler, says what may start. The store's threads ask it, and so does
//! any caller that needs a job done: that caller runs the job itself, or waits for whoever is
//! running it. The threads only get there first. So no wait depends on a signal that might not
//! come, and a store works with no thread at all.

mod back_pressure;
mod flush;
mod jobs;
mod routine;
mod runner;
mod scheduler;
mod write_rate;

pub use back_pressure::{Fill, Pacing};
pub use routine::Routine;
pub use runner::Background;
pub use scheduler::{Goal, SMALL_LOG_BYTES};
pub use write_rate::WriteRate;

#[cfg(test)]
mod tests;
