//! Keeps each tree in shape for its whole life: which runs to merge next, and merging them.
//!
//! A [`CompactionPolicy`] only chooses runs. [`pick`] makes a [`Compaction`] of that choice, within
//! the free space and around the merges that have begun, and a [`Compactor`] carries it out.
//!
//! A merge takes adjacent runs and goes through their keys in order, in steps that are each
//! committed. So it needs little space, loses little to a kill, and lets smaller merges go first.

mod compactor;
mod default_policy;
mod free_space;
mod manual;
mod pick;
mod plan;
mod policy;
mod step;

pub use compactor::Compactor;
pub use default_policy::DefaultPolicy;
pub use free_space::{FreeSpace, full_table_bytes};
pub use manual::ManualCompaction;
pub use pick::{Compaction, MAX_RUNS, Pick, Picker};
pub use policy::{CompactionMode, CompactionPolicy};

#[cfg(test)]
pub use default_policy::OVERDUE_RUNS;
