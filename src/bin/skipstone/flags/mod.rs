//! The flags that several commands share, and what each means for a store.

pub mod keyspace;
pub mod notation;
pub mod policy;
pub mod selection;
