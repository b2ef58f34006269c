//! The store commands, run as a process.
#![cfg(feature = "cli")]

mod commands;
mod input;
mod rocksdb;
mod sandbox;
mod skip;
mod transfer;
