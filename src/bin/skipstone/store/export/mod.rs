//! `skipstone export`: writes a keyspace out as text.

mod command;
mod writer;

pub use command::Export;
