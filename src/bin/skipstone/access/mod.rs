//! Reaches the store that a command names, in a directory or as a backup at a URL.

#[cfg(feature = "remote")]
pub mod in_place;
pub mod location;
pub mod lock;
#[cfg(not(feature = "remote"))]
pub mod no_remote;
pub mod open;
pub mod owners;
