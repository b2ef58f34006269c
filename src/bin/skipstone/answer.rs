//! How a command ends.

use std::io;

/// How a command that ran to its end turned out.
pub enum Answer {
    /// Exit status 0.
    Yes,
    /// Exit status 1: the key is absent, or damage was found.
    No,
}

/// Whether `error` only means that the reader of our output has gone, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}
