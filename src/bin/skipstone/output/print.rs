//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

use super::escape::{escape_json, printable};
use super::progress;

const STDOUT_BUFFER_BYTES: usize = 64 << 10;

/// Buffered standard output. Call `flush` at the end, since dropping it hides errors.
pub fn stdout() -> BufWriter<StdoutLock<'static>> {
    BufWriter::with_capacity(STDOUT_BUFFER_BYTES, io::stdout().lock())
}

/// Prints a result and a newline, as they are.
pub fn print(result: impl Display) -> io::Result<()> {
    let mut out = stdout();
    writeln!(out, "{result}")?;
    out.flush()
}

/// Prints a result as indented JSON.
pub fn print_json(result: &impl serde::Serialize) -> io::Result<()> {
    let json = serde_json::to_string_pretty(result)?;
    print(escape_json(&json))
}

/// Prints one line that is not a result, with control characters escaped.
pub fn note(message: impl Display) {
    progress::with_bars_hidden(|| {
        // A closed standard error is no reason to stop.
        let _ = writeln!(io::stderr(), "{}", printable(message));
    });
}
