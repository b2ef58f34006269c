//! The state of a store at one time, the way from each state to the next, and the manifest.
//!
//! ```text
//! View ─┬─ active memtable
//!       ├─ frozen memtable
//!       └─ Version ── a Tree for each keyspace
//! ```
//!
//! All of these are immutable but for the active memtable and the filters. The [`VersionSet`] has
//! the present view, and commits [`Edit`]s to make the next one. Nothing here starts a thread, or
//! appends to a log.

mod edit;
mod manifest;
pub mod open;
mod read;
mod slots;
#[allow(clippy::module_inception)]
mod version;
mod version_set;
mod view;

pub use edit::Edit;
pub use manifest::{LogPosition, Manifest, TreeRecord};
pub use version::Version;
pub use version_set::{Config, VersionSet};
pub use view::View;
