//! Looks at a table as a whole: describing it, checking it, and salvaging it.

mod check;
mod entries;
pub mod info;
pub mod salvage;
