//! CSV, TSV and columns between spaces.
//!
//! `search` finds the header and the delimiter, `row_reader` splits the lines below it into cells,
//! and `parser` takes a key and a value from each row.

mod checks;
mod header;
mod parser;
mod row;
mod row_reader;
mod search;

pub use parser::TableParser;
pub use search::MAX_TITLE_LINES;
