//! What spares a lookup its read: blocks that were read before, and false positives met before.

mod admission;
pub mod blocks;
pub mod false_positives;
