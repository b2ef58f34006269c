//! Flushes and compactions.
//!
//! Whoever needs one of them done does it, or waits for the lock of whoever is doing it. The
//! background threads only get there first. Nobody waits for a signal that might not come, so
//! back-pressure always ends.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;
use std::time::{Duration, Instant};

use super::commit::Core;
use crate::error::{Error, Result};
use crate::names::Name;
use crate::tree::{Bookmark, Compactor, Pace};

/// How often idle threads look for work that no write announces: expiry, misses, a burst's end.
const TICK: Duration = Duration::from_millis(500);
/// Writes are a burst while they fill this share of a memtable, or more, in each such window.
const BURST_WINDOW: Duration = Duration::from_secs(1);
const BURST_SHARE: u64 = 16;

impl Core {
    /// Returns once the memtable that is frozen now, if any, is in a table.
    pub fn flush_frozen(&self) -> Result<()> {
        let _flushing = self.flushing.lock();
        if self.tree.view().frozen.is_none() {
            return Ok(());
        }
        self.make_room_in_level0()?;
        self.check_health()?;
        let (dir, log) = (&self.tree.dir, self.first_log.load(Acquire));
        self.halt_on(self.tree.flush(Bookmark { log: log + 1, sealed_bytes: 0 }))?;
        self.first_log.store(log + 1, Release);
        dir.storage.discard(&Name::Log(log).within(&dir.path));
        self.wake_threads();
        Ok(())
    }

    /// A store that is closing overfills level 0 rather than wait.
    pub fn make_room_in_level0(&self) -> Result<()> {
        while Compactor::is_overdue(&self.tree) {
            log::warn!("level 0 is full: flushes stall until it is compacted");
            let stepped = self.compact_with(|compactor| match Compactor::is_overdue(&self.tree) {
                true => compactor.step(&self.tree, Pace::Burst, &self.is_closing),
                false => Ok(false),
            });
            if matches!(stepped, Err(Error::Closed)) || !stepped? {
                break;
            }
        }
        Ok(())
    }

    /// Runs the most pressing compaction, and says whether there was one.
    pub fn compact_step(&self, pace: Pace) -> Result<bool> {
        self.compact_with(|compactor| compactor.step(&self.tree, pace, &self.is_closing))
    }

    pub fn compact_with<T>(&self, work: impl FnOnce(&mut Compactor) -> Result<T>) -> Result<T> {
        let mut compactor = self.compactor.lock();
        self.check_health()?;
        if self.is_closing.load(Relaxed) {
            return Err(Error::Closed);
        }
        self.halt_on(work(&mut compactor))
    }

    /// The flush thread, which also moves filter memory. Failures reach users by `halt_on`.
    pub fn run_flusher(&self) {
        let mut last_tick = Instant::now();
        while !self.is_closing.load(Relaxed) {
            let _ = self.flush_frozen();
            if last_tick.elapsed() >= TICK {
                last_tick = Instant::now();
                let _ = self.tree.follow_misses();
            }
            thread::park_timeout(TICK);
        }
    }

    /// The compaction thread.
    pub fn run_compactor(&self) {
        let written = || self.tree.dir.storage.tally.totals().log_bytes_written;
        let burst_bytes = (self.tree.config.memtable_bytes as u64 / BURST_SHARE).max(1);
        let (mut window_start, mut written_before, mut was_burst) =
            (Instant::now(), written(), true);
        while !self.is_closing.load(Relaxed) {
            // Stalled writers write nothing, but they are no lull.
            let is_burst =
                written() - written_before >= burst_bytes || self.tree.view().frozen.is_some();
            if window_start.elapsed() >= BURST_WINDOW {
                (window_start, written_before, was_burst) = (Instant::now(), written(), is_burst);
            }
            let pace = if is_burst || was_burst { Pace::Burst } else { Pace::Settled };
            if !self.compact_step(pace).unwrap_or(false) {
                thread::park_timeout(TICK);
            }
        }
    }
}
