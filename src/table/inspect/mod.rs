//! Looks at a table as a whole: describing it, checking it, and salvaging it.

pub mod check;
pub mod info;
pub mod salvage;
