//! What the tests share.

pub mod child;
pub mod counters;
pub mod data;
pub mod logger;
pub mod stores;
