//! Entry points for the fuzz targets in `tests/fuzz`. In such a build every checksum passes.
//!
//! Each takes the bytes of one file. Any error will do; a panic, a hang or a huge allocation
//! is a finding.

mod exercise;
mod samples;
mod target;

pub use target::Target;
