//! The proof of the promise in `docs/durability.md`, on a file system in memory.
//!
//! A failure prints its seed, and `SKIPSTONE_SEED=<seed>` runs that one alone.
//! `SKIPSTONE_SOAK=<n>` runs `n` times the seeds of CI. Without it, a third of CI's seeds and
//! lives are run, long cases are shortened, and a sweep over calls or bytes tries only every fifth.

mod harness;
mod model;

mod concurrency;
mod costs;
mod crashes;
mod failures;
mod lifetime;

// The model knows the library by this name.
use crate as store;
