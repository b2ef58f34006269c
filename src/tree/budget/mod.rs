//! Filter memory as one budget, spent where it avoids the most reads.
//!
//! The reads wasted per absent key are the sum of the rates of the filters asked. For a given
//! memory that sum is least when each filter's rate is proportional to its keys divided by the
//! absent lookups that reach it. Bloom filters are sized by that rule when they are written
//! ([`BitAllocator`]). Ribbon filters are resized by it at any time ([`FilterMemory`]).

mod allocator;
mod bloom_account;
mod greedy;
mod heat;
mod loader;
mod memory;
mod plan;
mod range_filters;

pub use allocator::{BitAllocator, FilterPurpose};
pub use bloom_account::over_budget_table;
pub use memory::{ChangedTree, FilterMemory};
