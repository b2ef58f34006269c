//! One keyspace's sorted runs of tables: lookups in them, estimates of what they hold, the
//! writing of a run, and the filter budget.
//!
//! ```text
//! Tree ── Runs, newest first ── LiveTables ── LiveValues
//! ```
//!
//! All of these are immutable but for the filters. Nothing here starts a thread, or knows of the
//! log or the manifest.

mod budget;
mod demand;
mod estimate;
mod keyspace;
mod live;
mod lookup;
mod lsm_tree;
mod run;
mod samples;
mod write;

pub use budget::{BitAllocator, ChangedTree, FilterMemory, FilterPurpose, over_budget_table};
pub use keyspace::{KeyspaceInfo, KeyspaceRecord, KeyspaceRef, Settings};
pub use live::{LiveTable, LiveValues};
pub use lookup::{Found, Lookup, LookupKey, Probe};
pub use lsm_tree::{TablePosition, Tree};
pub use run::{LAST_LEVEL, Run};
pub use write::RunWriter;
