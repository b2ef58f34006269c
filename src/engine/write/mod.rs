//! The write path: one commit at a time, each with the next number.
//!
//! ```text
//! lock ─▶ admit ─▶ append to the log ─▶ insert in the memtable ─▶ unlock ─▶ sync, if asked
//! ```
//!
//! [`WritePath::lock`] gives a [`Writer`], the right to commit. A write must be *admitted* before
//! it is committed: there must be space for it on the disk and in the memtable. Most writes find
//! that an earlier one has obtained an allowance which covers them too. The others go through the
//! engine's admission, which may unlock and wait. Nothing in this module waits for background work.
//!
//! A batch is committed by the log. A bulk load, and a keyspace that is made or dropped, are
//! committed by the manifest. Both kinds take their numbers from the same count.

mod change;
mod lease;
mod logs;
mod path;
mod writer;

pub use change::{Change, WriteSize};
pub use logs::{FoundLogs, Logs};
pub use path::{PriorityLease, WritePath};
pub use writer::Writer;
