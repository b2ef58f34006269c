//! Tells whether anything that a transaction has read has been written since it began.

mod key_list;
mod read_set;
#[cfg(test)]
mod tests;
mod write_index;
mod write_sets;

pub use read_set::ReadSet;
pub use write_sets::{MAX_HISTORY_BYTES, Validation, WriteSets};
