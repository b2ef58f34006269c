//! Shows where the reads of one lookup or scan come from.

mod command;
mod lookup;
mod scan;

pub use command::Explain;
