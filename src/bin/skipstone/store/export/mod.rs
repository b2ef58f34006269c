//! `skipstone export`: writes a keyspace out as text.

mod command;
mod csv_row;
mod encoder;

pub use command::Export;
