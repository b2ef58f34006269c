//! Files of large values. A table holds a pointer in such a value's place, so that merging tables
//! does not rewrite it, and finding its key does not read it.
//!
//! A file is a signature and then records, each a value in its stored form, a tag that says which
//! form, and a checksum. Nothing in it says whose a value is: the tables do.

mod format;
mod reader;
mod writer;

pub use format::{ValueFileUse, ValuePointer};
pub use reader::ValueFile;
pub use writer::ValueFileWriter;
