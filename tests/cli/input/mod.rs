//! How the files that users bring are read.

mod compression;
mod detection;
pub mod expect;
mod json;
mod saved_files;
mod streams;
mod tables;
