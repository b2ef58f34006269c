//! Memtables and sorted runs of tables: lookups, flushes, the manifest and the filter budget.
//!
//! ```text
//! View ─┬─ active memtable
//!       ├─ frozen memtable
//!       └─ Version ── a Tree for each keyspace ── Runs, newest first ── LiveTables ── LiveValues
//! ```
//!
//! All of these are immutable but for the active memtable and the filters, and a change makes a
//! new view. Nothing here starts a thread, or knows of the log or the directory's lock.

mod budget;
mod demand;
mod directory;
mod estimate;
mod garbage;
mod keyspace;
mod live;
mod lookup;
mod lookup_many;
mod lookup_rounds;
mod manifest;
mod manifest_codec;
mod run;
mod run_writer;
mod samples;
mod stack;
mod value_sink;
mod version;
mod versions;
mod view;

pub use budget::{BitAllocator, FilterPurpose, overspender};
pub use directory::Directory;
pub use keyspace::{KeyspaceInfo, KeyspaceRecord, KeyspaceRef, Settings};
pub use live::{LiveTable, LiveValues};
pub use lookup::Probe;
pub use manifest::{FORMAT, LogPosition, Manifest, OpenFiles, TreeRecord, open_file};
pub use run::{LAST_LEVEL, Run};
pub use run_writer::RunWriter;
pub use stack::Tree;
pub use version::Version;
pub use versions::{Config, Versions};
pub use view::View;
