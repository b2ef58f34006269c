//! `skipstone bench` and its subcommands, which run the library's experiments.

mod command;
mod flags;
mod progress;
mod report;
mod sweep;
mod trace;
mod ycsb;

pub use command::Bench;
