//! The public face of a single table, with no store around it.

pub mod options;
pub mod table;
#[cfg(test)]
mod tests;
pub mod writer;
