//! Checks that fail an experiment whose figures would mean nothing.

use std::io;
use std::path::Path;

use crate::lab::data::is_value;
use crate::{Bytes, Error, Result};

/// Fails with the message `otherwise` unless something `holds` of the store in `dir`.
pub fn ensure(holds: bool, dir: &Path, otherwise: &str) -> Result<()> {
    if !holds {
        return Err(Error::io("measure", dir, io::Error::other(otherwise)));
    }
    Ok(())
}

/// Checks the `value` that a lookup gave for a stored `key`.
pub fn check_value(key: &[u8], value: Option<Bytes>, value_bytes: usize, dir: &Path) -> Result<()> {
    let is_right = match value {
        Some(value) => value.len() == value_bytes && is_value(key, value),
        None => false,
    };
    ensure(is_right, dir, "a stored key did not give its value")
}

/// Checks the number of values that lookups of absent keys `found`.
pub fn check_none_found(found: u64, dir: &Path) -> Result<()> {
    ensure(found == 0, dir, "a key that was never stored was found")
}
