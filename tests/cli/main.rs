//! The store commands, run as a process.
#![cfg(feature = "cli")]

mod conventions;
mod export;
mod import;
mod reading;
mod sandbox;
mod store;
mod upkeep;
