//! `skipstone import`: loads files, or a RocksDB or LevelDB store.
//!
//! An import sorts all of its input in a temporary store, then bulk-loads that. So the real store
//! is not touched until the last line has been read, and each keyspace takes all of its input or
//! none.

mod command;
mod families;
mod staging;
mod target;
mod ttl;

pub use command::Import;
