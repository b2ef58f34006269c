//! The manifest: the file that lists a store's keyspaces and their files.
//!
//! It starts with a snapshot of the whole store. Each commit of edits then appends a record of what
//! it changed, until the records outweigh the snapshot and the file is written anew. So an edit
//! costs what it changes, and the file's size follows the live data and not the store's history.
//!
//! | file | its job |
//! |---|---|
//! | `records` | what a manifest says, as plain values |
//! | `delta` | what one record changes, and applying that |
//! | `codec` | a delta's bytes |
//! | `file` | the bytes around the deltas, and telling a torn tail from damage |
//! | `legacy` | reading format versions 1 and 2 |
//! | `describe` | the delta between two versions |
//! | `writer` | when to append, and when to write the file anew |

mod codec;
mod delta;
mod describe;
mod file;
mod legacy;
mod records;
#[cfg(test)]
mod tests;
mod writer;

pub use records::{LogPosition, Manifest, TableRecord, TreeRecord};
pub use writer::{ManifestWriter, write_sealed};
