//! An open store at work: committing writes, flushing, compacting, and what to do when that fails.
//!
//! Whoever needs a flush or a compaction done does it, or waits for the lock of whoever is doing
//! it. The background threads only get there first. So no wait depends on a signal that might not
//! come, and a store works with no thread at all.

mod close;
mod commit;
mod conflicts;
mod core;
mod edits;
mod health;
mod lease;
mod logs;
mod pulse;
mod space;
mod tending;
mod throttle;
mod upkeep;
mod worker;

pub use self::core::Engine;
pub use commit::{Change, WriteSize, Writer};
pub use conflicts::{MAX_HISTORY_BYTES, ReadSet, Validation};
pub use edits::MAX_KEYSPACES;
pub use health::Health;
pub use logs::LogChain;
