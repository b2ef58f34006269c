//! The commands for backups in object stores.

#[cfg_attr(not(feature = "remote"), allow(dead_code))]
mod args;
#[cfg(feature = "remote")]
mod backup;
#[cfg(feature = "remote")]
mod backups;
mod bench;
#[cfg(not(feature = "remote"))]
mod missing;
#[cfg(feature = "remote")]
mod restore;
#[cfg(feature = "remote")]
mod run;
#[cfg(feature = "remote")]
mod shared;

pub use args::Command;
pub use bench::bench;
