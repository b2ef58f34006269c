//! The commands for backups in object stores.

#[cfg_attr(not(feature = "remote"), allow(dead_code))]
mod args;
#[cfg(feature = "remote")]
mod backups;
mod bench;
#[cfg(not(feature = "remote"))]
mod missing;

pub use args::Command;
pub use bench::bench;
