//! `skipstone import`: loads files, or a RocksDB or LevelDB store.

mod command;
mod families;
mod staging;
mod ttl;

pub use command::Import;
