//! The state of a store at one time, the way from each state to the next, and the manifest.
//!
//! ```text
//! View ─┬─ active memtable
//!       ├─ frozen memtable
//!       └─ Version ── a Tree for each keyspace
//! ```
//!
//! All of these are immutable but for the active memtable and the filters, and a change makes a
//! new view. Nothing here starts a thread, or knows of the log or the directory's lock.

mod manifest;
mod manifest_codec;
mod read;
#[allow(clippy::module_inception)]
mod version;
mod version_set;
mod view;

pub use manifest::{FORMAT, LogPosition, Manifest, OpenFiles, TreeRecord, open_file};
pub use version::Version;
pub use version_set::{Config, VersionSet};
pub use view::View;
