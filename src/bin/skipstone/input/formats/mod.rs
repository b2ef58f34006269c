//! From lines to records: `detect` picks a format, and each format has its parser.

mod detect;
mod json;
mod key_list;
mod ldb;
mod parser;
mod shape;
mod table;

pub use parser::Parser;
