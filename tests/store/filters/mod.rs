//! What filters save, and what memory they take.

mod budget;
pub mod custom;
mod empty_scans;
mod false_positive_cache;
mod lookups;
