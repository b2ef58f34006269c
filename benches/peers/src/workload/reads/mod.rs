//! Parts that measure lookups and scans of records.

pub mod cached;
pub mod churn;
pub mod direct;
pub mod prefix;
pub mod records;
