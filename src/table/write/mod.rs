//! Writes a table from entries in key order.

pub mod builder;
mod compressor;
