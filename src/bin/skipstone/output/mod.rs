//! Text for people and for pipes.

mod escape;
pub mod hex;
mod number;
mod progress;
mod table;

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::path::Path;

pub use escape::{escape, printable, quote};
pub use number::{byte_size, count, counted, parse_count, percent};
pub use progress::ProgressBar;
pub use table::TextTable;

/// Buffered standard output. Call `flush` at the end, since dropping it hides errors.
pub fn stdout() -> BufWriter<StdoutLock<'static>> {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

/// Prints a result and a newline, as they are.
pub fn print(result: impl Display) -> io::Result<()> {
    let mut out = stdout();
    writeln!(out, "{result}")?;
    out.flush()
}

/// Prints a result as indented JSON.
pub fn print_json(result: &impl serde::Serialize) -> io::Result<()> {
    print(escape::json(&serde_json::to_string_pretty(result)?))
}

/// The last part of a path.
pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

/// Such as "3 tables", or "3 tables and 1 value file".
pub fn files(tables: u64, value_files: u64) -> String {
    match value_files {
        0 => counted(tables, "table"),
        _ => format!("{} and {}", counted(tables, "table"), counted(value_files, "value file")),
    }
}

/// Prints one line that is not a result, with control characters escaped.
pub fn note(message: impl Display) {
    // A closed standard error is no reason to stop.
    progress::aside(|| drop(writeln!(io::stderr(), "{}", printable(message))));
}
