//! What a tree holds, and how much of that is garbage, estimated from indexes and samples.

mod deleted_ranges;
mod garbage;
mod range_size;
mod survival;
