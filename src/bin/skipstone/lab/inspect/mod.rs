//! Shows what is in one table file or value file.

mod command;
mod table;
mod usage;
mod value_file;

pub use command::Inspect;
