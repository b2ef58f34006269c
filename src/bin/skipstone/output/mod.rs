//! Text for people and for pipes.

mod escape;
pub mod hex;
mod number;
mod phrase;
mod print;
mod progress;
mod table;

pub use escape::{escape, printable, quote};
pub use number::{byte_size, count, counted, parse_count, percent};
pub use phrase::{file_name, files};
pub use print::{note, print, print_json, stdout};
pub use progress::ProgressBar;
pub use table::TextTable;
