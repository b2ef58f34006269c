//! The commands that act on a store.

mod conventions;
mod filter_policy;
mod keys;
mod keyspaces;
mod large_values;
mod maintenance;
