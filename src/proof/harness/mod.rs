//! What the tests share: random histories, their ledger, seeds, and stores in memory.

mod contents;
pub mod history;
pub mod ledger;
mod seeds;
pub mod small_store;
mod stores;
mod writes;

pub use contents::{Entries, entries, full_key, key_within, keys, try_entries};
pub use seeds::{for_each_seed, quick_or_full, setting, stride};
pub use stores::{STORE, boot, forbid_changes, options, path, with_threads};
