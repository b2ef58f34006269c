//! The store commands, run as a process.
#![cfg(feature = "cli")]

mod conventions;
mod export;
mod import;
mod keyspaces;
mod kinds;
mod large_values;
mod leveldb;
mod packed;
mod reading;
mod rocksdb;
mod sandbox;
mod store;
mod upkeep;
