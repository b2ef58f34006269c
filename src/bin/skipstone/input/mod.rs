//! The one reader of the files that users bring.
//!
//! A file passes through three layers. `bytes` opens it, decompresses it and turns it into UTF-8.
//! `text` cuts that into lines. `formats` tells the format from the content, and parses the lines
//! into records. `reader` puts the three together.

mod args;
mod bytes;
mod columns;
mod delimiter;
mod format;
mod formats;
mod notes;
mod reader;
mod record;
mod text;

pub use args::InputArgs;
pub use bytes::foreign::{is_leveldb_table, is_rocksdb_store, refuse_rocksdb};
pub use bytes::source::check_files;
pub use format::Format;
pub use reader::Reader;
pub use record::Record;
