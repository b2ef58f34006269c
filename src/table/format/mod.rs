//! The bytes of a table.
//!
//! ```text
//! data blocks | filter parts | range filter | metadata block | footer
//! ```
//!
//! The footer leads to the metadata block, and that to everything else. Each data block, each part
//! of a filter and the metadata block end with a checksum.

pub mod block;
pub mod footer;
pub mod index;
pub mod metadata;
pub mod properties;
pub mod stored_block;
