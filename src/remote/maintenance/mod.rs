//! Looking after the backups that there are: checking them, and pruning them.

mod check;
mod checker;
mod prune;
mod retention;
mod sweep;

pub use check::{CheckDepth, Checked, CheckedBackup};
pub use prune::Pruned;
pub use retention::Retention;
