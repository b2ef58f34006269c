//! `skipstone bench trace`, and how it reads operations from a file.

mod columns;
mod command;
mod operations;
mod parser;

pub use command::Trace;
