//! An open store at work.
//!
//! | part | owns |
//! |---|---|
//! | `write` | the writers' lock, the commit numbers and the logs |
//! | `background` | the scheduler, and the flushes and compactions that it starts |
//! | `conflicts` | what transactions are checked against |
//! | `health`, `workers` | what has failed; the threads |
//!
//! The [`Engine`] puts these together. Only it lets a write wait for background work.
//!
//! Locks are taken in this order: the writers' lock, the planner's, the version's edit lock, and
//! then any other, of which none is held for longer than a few instructions or one system call.

mod admission;
mod background;
mod conflicts;
mod health;
mod keyspaces;
mod lifecycle;
mod loads;
mod store;
mod workers;
mod write;

#[cfg(test)]
pub use background::WriteRate;
pub use conflicts::{MAX_HISTORY_BYTES, ReadSet, Validation};
pub use health::Health;
pub use keyspaces::MAX_KEYSPACES;
pub use store::Engine;
pub use write::{Change, FoundLogs, WriteSize, Writer};
