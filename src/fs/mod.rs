//! The file system, as much of it as a store needs.
//!
//! All I/O goes through the traits in `traits`, so that tests can cut the power or fail any single
//! call. `os` implements them for the operating system, and `memory` for those tests. The rest of
//! the crate uses them through a [`Dir`], whose open files a [`Pool`] keeps within a limit.

mod dir;
#[cfg(any(test, fuzzing))]
pub mod memory;
mod os;
mod paths;
mod pool;
mod traits;

pub use dir::{Dir, Output};
pub use os::RealFs;
pub use paths::create_dirs;
#[cfg(feature = "remote")]
pub use paths::parent;
pub use pool::{Pool, PooledFile, RemovedBy};
#[cfg(feature = "lab")]
pub use traits::RING_READS;
#[cfg(feature = "remote")]
pub use traits::{DirOps, StartedRead, Traffic, WriteFile};
pub use traits::{Fs, Lock, Owner, ReadFile, Stamp};
