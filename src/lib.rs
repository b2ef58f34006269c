//! An embedded LSM key-value store whose filters keep absent keys off the disk.

mod encoding;
mod error;
pub mod filter;
mod fs;
#[cfg(feature = "lab")]
pub mod lab;
#[cfg(test)]
mod proof;

pub use bytes::Bytes;
pub use error::{Error, Result};
pub use filter::policy::{FilterPolicy, PrefixRule};
