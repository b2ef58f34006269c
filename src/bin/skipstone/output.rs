//! Text for a terminal.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a line that is not a result. A closed standard error is no reason to stop.
pub fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}
