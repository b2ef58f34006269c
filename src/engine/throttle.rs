//! Back-pressure: writers slow down gradually while a flush is behind.
//!
//! A full memtable that cannot be frozen yet may grow by a sixteenth. The further it has grown,
//! the longer each write pauses, so the wait is spread over thousands of writes. Compaction that
//! is overdue holds up the flush, and so reaches writers the same way.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::commit::Writer;
use super::core::Engine;
use super::health::Work;
use crate::base::error::Result;
use crate::base::events::event;

const OVERFILL_SHARE: usize = 16;
const MAX_PAUSE_NANOS: f64 = 3e6;
/// Pauses are saved up to this, since no sleep is shorter.
const MIN_PAUSE_NANOS: u64 = 200_000;
/// A batch pauses like as many writes of this size.
const WRITE_BYTES: usize = 256;

impl Writer<'_> {
    /// Makes the memtable ready for so many more bytes.
    pub(super) fn make_way(&mut self, bytes: usize) -> Result<()> {
        let (engine, limit) = (self.engine, self.engine.versions.config.memtable_bytes);
        let is_frozen = || engine.versions.view().frozen.is_some();
        // A batch that fills a memtable by itself would leave two such in memory.
        if (self.is_full() || bytes >= limit) && engine.is_flush_behind() {
            let overfill = self.writer.memtable.bytes().saturating_add(bytes).saturating_sub(limit);
            let is_flush_coming = engine.background.is_some()
                && [Work::Flush, Work::Thread]
                    .iter()
                    .all(|&work| engine.condition.shortage(work).is_none());
            if overfill < limit / OVERFILL_SHARE && is_flush_coming {
                self.pause(overfill as f64 / (limit / OVERFILL_SHARE) as f64, bytes);
                return Ok(());
            } else if is_frozen() {
                engine.stall("a flush", || engine.flush_frozen())?;
            }
        }
        if self.is_full() && !is_frozen() { self.rotate() } else { Ok(()) }
    }

    fn pause(&mut self, pressure: f64, bytes: usize) {
        let share = (pressure * pressure * (bytes / WRITE_BYTES).max(1) as f64).min(1.0);
        self.writer.owed_nanos += (MAX_PAUSE_NANOS * share) as u64;
        if self.writer.owed_nanos >= MIN_PAUSE_NANOS {
            let pause = Duration::from_nanos(std::mem::take(&mut self.writer.owed_nanos));
            let start = Instant::now();
            if self.engine.versions.view().frozen.is_some() {
                // It ends early if the flush does.
                drop(self.engine.flushing.try_lock_for(pause));
            } else {
                std::thread::sleep(pause);
            }
            self.engine.count_pause(start);
            self.engine
                .background
                .iter()
                .for_each(|threads| threads.has_paused.store(true, Relaxed));
        }
    }
}

impl Engine {
    /// Freezing a memtable whose flush must wait would only let a second one fill beside it.
    pub(super) fn is_flush_behind(&self) -> bool {
        self.versions.view().frozen.is_some() || self.would_flush_wait()
    }

    /// Counts the time of `wait` as a write's wait for `cause`.
    pub(super) fn stall<T>(&self, cause: &str, wait: impl FnOnce() -> T) -> T {
        let (start, outcome) = (Instant::now(), wait());
        self.count_stall(start, cause);
        outcome
    }

    pub(super) fn count_stall(&self, start: Instant, cause: &str) {
        self.count_pause(start);
        event!(Info, "a write stalled for {:?} behind {cause}", start.elapsed());
    }

    fn count_pause(&self, start: Instant) {
        self.counters().write_stalls.add(1);
        self.counters().write_stall_micros.add(start.elapsed().as_micros() as u64);
    }
}
