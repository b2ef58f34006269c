//! Waits for an engine that has no call to wait for its compactions.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::process::io;

/// An engine that has done nothing for this long is taken to be idle.
const QUIET_PERIOD: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// When the process last wrote or `is_busy` last held. So the time that it takes to be sure of
/// that is not counted.
pub fn last_activity(is_busy: impl Fn() -> bool) -> Result<Instant> {
    let mut written_bytes = io()?.written_bytes;
    let mut last_active = Instant::now();

    while last_active.elapsed() < QUIET_PERIOD {
        thread::sleep(POLL_INTERVAL);
        let now_written = io()?.written_bytes;
        if now_written != written_bytes || is_busy() {
            written_bytes = now_written;
            last_active = Instant::now();
        }
    }
    Ok(last_active)
}
