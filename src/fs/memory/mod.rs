//! A file system in memory that can lose power, fail, and run short of space and descriptors.
//!
//! Each top-level directory is a device of its own, so hard links do not reach across them.
#![cfg_attr(not(test), allow(dead_code, unused_imports, reason = "fuzzing needs no faults"))]

mod descriptors;
mod dir;
mod disk;
mod faults;
mod file;
mod machine;
#[cfg(test)]
mod power_loss;

pub use disk::Disk;
pub use faults::{Call, FAULT_MESSAGE, Fault};
pub use machine::MemoryFs;
