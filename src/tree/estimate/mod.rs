//! What a tree holds, and how much of that is garbage, estimated without reading it.

mod garbage;
pub(super) mod samples;

pub use garbage::Newer;
