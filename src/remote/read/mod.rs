//! Reading a backup: restoring it into a directory, or opening it where it lies.

mod files;
mod in_place;
mod read_ahead;
mod restore;
mod stale;

pub use in_place::Follower;
