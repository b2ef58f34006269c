//! How fast writes have been coming, from which the pace of compaction follows.

use std::time::{Duration, Instant};

/// Writes are counted in windows of this length.
pub const TICK: Duration = Duration::from_millis(500);
/// A burst ends without waiting for its window if, for so long, there are reads and no writes.
pub const GLANCE: Duration = Duration::from_millis(40);
/// Writes are a burst while they fill this share of a memtable, or more, in a tick.
const BURST_SHARE: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// The store has been open for less than a tick, and nothing has been written.
    Unknown,
    Burst,
    Trickle,
    Quiet,
}

/// A store's counts at one time.
#[derive(Clone, Copy)]
pub struct Reading {
    pub time: Instant,
    pub written_bytes: u64,
    pub disk_reads: u64,
}

pub struct Pulse {
    burst_bytes: u64,
    window_start: Reading,
    last_glance: Reading,
    /// In the window before this one, or `None` in the first.
    last_window_bytes: Option<u64>,
}

impl Pulse {
    pub fn new(memtable_bytes: usize, time: Instant) -> Self {
        let start = Reading { time, written_bytes: 0, disk_reads: 0 };
        let burst_bytes = (memtable_bytes as u64 / BURST_SHARE).max(1);
        Self { burst_bytes, window_start: start, last_glance: start, last_window_bytes: None }
    }

    /// Also says whether a tick has ended. Writers that are held back write little, but they
    /// are no lull.
    pub fn feel(&mut self, now: Reading, is_held_back: bool) -> (Activity, bool) {
        let has_ticked = now.time - self.window_start.time >= TICK;
        if has_ticked {
            // After a long sleep the window is long, and what woke the merger is still news.
            let start = std::mem::replace(&mut self.window_start, now);
            self.last_window_bytes = Some(now.written_bytes - start.written_bytes);
        }
        if now.time - self.last_glance.time >= GLANCE {
            let before = std::mem::replace(&mut self.last_glance, now);
            let only_reads =
                now.written_bytes == before.written_bytes && now.disk_reads > before.disk_reads;
            if only_reads && self.activity(now) == Activity::Burst {
                self.window_start.written_bytes = now.written_bytes;
                self.last_window_bytes = Some(self.burst_bytes - 1);
            }
        }
        (if is_held_back { Activity::Burst } else { self.activity(now) }, has_ticked)
    }

    fn activity(&self, now: Reading) -> Activity {
        match (self.last_window_bytes, now.written_bytes - self.window_start.written_bytes) {
            (None, 0) => Activity::Unknown,
            (None, _) => Activity::Burst,
            (Some(last), bytes) if last.max(bytes) >= self.burst_bytes => Activity::Burst,
            (Some(0), 0) => Activity::Quiet,
            _ => Activity::Trickle,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Activity::{Burst, Quiet, Trickle, Unknown};
    use super::*;

    /// The activity at each of `readings`: milliseconds, bytes written and reads.
    fn felt<const N: usize>(readings: [(u64, u64, u64); N]) -> [Activity; N] {
        let start = Instant::now();
        let mut pulse = Pulse::new(32_000, start);
        readings.map(|(millis, written_bytes, disk_reads)| {
            let time = start + Duration::from_millis(millis);
            pulse.feel(Reading { time, written_bytes, disk_reads }, false).0
        })
    }

    #[test]
    fn a_burst_outlasts_a_pause_unless_readers_are_waiting() {
        let paused =
            [(100, 0, 5), (500, 9000, 5), (600, 9000, 5), (1000, 9010, 5), (1500, 9010, 5)];
        assert_eq!(felt(paused), [Unknown, Burst, Burst, Trickle, Quiet]);
        let read = [(500, 9000, 0), (550, 9500, 5), (600, 9500, 10), (650, 12_000, 15)];
        assert_eq!(felt(read), [Burst, Burst, Trickle, Burst]);
    }
}
