//! The public handles: the store, its keyspaces, snapshots, batches, transactions and bulk loads.
//!
//! Several of them have the same methods, which callers must be able to name without importing a
//! trait. Each such set is written once, with its docs, as a macro.

mod explain;
mod handle;
mod keyspace;
mod keyspace_methods;
mod keyspace_options;
mod open;
mod options;
mod read;
mod snapshot;
mod store;
mod transaction;
mod write;

pub use explain::{Explanation, Outcome, Step};
pub use keyspace::{Keyspace, TableSummary};
pub use keyspace_options::KeyspaceOptions;
pub use options::Options;
pub use snapshot::Snapshot;
pub use store::{Db, MAX_KEYSPACE_NAME_BYTES};
pub use transaction::{Transaction, TransactionKeyspace};
pub use write::batch::{BatchKeyspace, WriteBatch};
pub use write::bulk::BulkLoad;

pub(crate) use read::state::StoreState;
