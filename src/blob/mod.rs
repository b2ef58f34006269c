//! Value files, which hold large values apart from their keys. Other stores call them blob files.
//!
//! A table holds a pointer in such a value's place, so that merging tables does not rewrite the
//! value, and finding its key does not read it.
//!
//! ```text
//! file:    signature | record | record | ...
//! record:  the value, plain or compressed | a tag that says which | checksum
//! ```
//!
//! Nothing in a value file says which key a value belongs to. Only the tables know.

mod format;
mod pointer;
mod reader;
mod usage;
mod writer;

pub use pointer::ValuePointer;
pub use reader::ValueFile;
pub use usage::ValueFileUse;
pub use writer::ValueFileWriter;
