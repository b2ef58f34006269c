//! JSON records: one object a line, or arrays and objects laid out in any way.

mod error;
mod object;
mod parser;
mod stream;

pub use parser::JsonParser;
