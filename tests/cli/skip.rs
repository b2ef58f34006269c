//! How a test says that it cannot run here.

use std::io::{self, Write};
use std::thread;

/// Names the test that calls it, and the reason.
pub fn say_skipped(reason: &str) {
    let thread = thread::current();
    let line = format!("skipped {}: {reason}\n", thread.name().unwrap_or("a test"));
    // Unlike `eprintln!`, this is shown for a test that passes.
    io::stderr().write_all(line.as_bytes()).unwrap();
}
