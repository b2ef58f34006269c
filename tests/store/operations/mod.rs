//! The calls that a program makes, and what they do to its data.

mod bulk_load;
mod deletion;
mod expiry;
mod keyspaces;
mod kvdb;
mod large_values;
mod limits;
mod timed_store;
mod tombstone_spans;
