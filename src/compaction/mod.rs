//! Keeps each tree in shape for its whole life: which runs to merge next, and merging them.
//!
//! A merge takes adjacent runs and goes through their keys in order, in steps that are each
//! committed. So it needs little room, loses little to a kill, and lets smaller merges go first.

mod compactor;
mod pick;
mod plan;
mod room;
mod step;

pub use compactor::{Compactor, Progress, Thorough};
pub use pick::{MAX_RUNS, OVERDUE_RUNS, Pace, is_overdue, spare_garbage};
pub use room::{Room, full_table_bytes};
