//! Reads an open table: lookups, scans, and the loading of its filters.

pub mod cursor;
pub mod fetcher;
pub mod filters;
pub mod lookup;
pub mod reader;
