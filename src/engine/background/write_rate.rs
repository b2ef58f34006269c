//! How fast writes have been coming. The mode of compaction follows from that.

use std::time::{Duration, Instant};

/// Writes are counted in windows of this length.
pub const WINDOW: Duration = Duration::from_millis(500);
/// A burst ends without waiting for its window if, for so long, there are reads and no writes.
pub const SAMPLE_INTERVAL: Duration = Duration::from_millis(40);
/// Writes are a burst while they fill this share of a memtable, or more, in a window.
const BURST_SHARE: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteRate {
    /// The store has been open for less than a window, and nothing has been written.
    Unknown,
    Burst,
    Trickle,
    Quiet,
}

/// What a store had written at one time.
#[derive(Clone, Copy)]
pub struct Sample {
    pub time: Instant,
    pub written_bytes: u64,
}

pub struct WriteRateMonitor {
    burst_bytes: u64,
    window_start: Sample,
    last_sample: Sample,
    /// The store's count at `last_sample`.
    last_disk_reads: u64,
    /// What was written in the window before this one, or `None` in the first.
    last_window_bytes: Option<u64>,
}

impl WriteRateMonitor {
    pub fn new(memtable_bytes: usize, time: Instant) -> Self {
        let start = Sample { time, written_bytes: 0 };
        Self {
            burst_bytes: (memtable_bytes as u64 / BURST_SHARE).max(1),
            window_start: start,
            last_sample: start,
            last_disk_reads: 0,
            last_window_bytes: None,
        }
    }

    /// Whether `observe` would end a window at `time`.
    pub fn is_window_over(&self, time: Instant) -> bool {
        time - self.window_start.time >= WINDOW
    }

    /// `count_disk_reads` adds up every keyspace's, and so is called at most once in an interval.
    pub fn observe(&mut self, sample: Sample, count_disk_reads: impl FnOnce() -> u64) -> WriteRate {
        // After a long sleep the window is long, and the writes that ended the sleep still count.
        if self.is_window_over(sample.time) {
            self.last_window_bytes = Some(sample.written_bytes - self.window_start.written_bytes);
            self.window_start = sample;
        }

        if sample.time - self.last_sample.time >= SAMPLE_INTERVAL {
            let has_written = sample.written_bytes > self.last_sample.written_bytes;
            let disk_reads = count_disk_reads();
            let has_read = disk_reads > self.last_disk_reads;
            self.last_sample = sample;
            self.last_disk_reads = disk_reads;

            if has_read && !has_written && self.rate_at(sample) == WriteRate::Burst {
                self.window_start.written_bytes = sample.written_bytes;
                self.last_window_bytes = Some(self.burst_bytes - 1);
            }
        }
        self.rate_at(sample)
    }

    fn rate_at(&self, sample: Sample) -> WriteRate {
        let window_bytes = sample.written_bytes - self.window_start.written_bytes;
        let Some(last_window_bytes) = self.last_window_bytes else {
            return if window_bytes == 0 { WriteRate::Unknown } else { WriteRate::Burst };
        };

        match last_window_bytes.max(window_bytes) {
            0 => WriteRate::Quiet,
            bytes if bytes < self.burst_bytes => WriteRate::Trickle,
            _ => WriteRate::Burst,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::WriteRate::{Burst, Quiet, Trickle, Unknown};
    use super::*;

    struct Watch {
        monitor: WriteRateMonitor,
        start: Instant,
    }

    impl Watch {
        /// A burst is 1,000 bytes in a window.
        fn new() -> Self {
            let start = Instant::now();
            Self { monitor: WriteRateMonitor::new(32_000, start), start }
        }

        fn at(&mut self, millis: u64, written_bytes: u64, disk_reads: u64) -> WriteRate {
            let time = self.start + Duration::from_millis(millis);
            self.monitor.observe(Sample { time, written_bytes }, || disk_reads)
        }
    }

    #[test]
    fn a_burst_outlasts_a_pause() {
        let mut watch = Watch::new();
        assert_eq!(watch.at(100, 0, 5), Unknown);
        assert_eq!(watch.at(500, 9000, 5), Burst);
        assert_eq!(watch.at(600, 9000, 5), Burst);
        assert_eq!(watch.at(1000, 9010, 5), Trickle);
        assert_eq!(watch.at(1500, 9010, 5), Quiet);
    }

    #[test]
    fn a_burst_ends_as_soon_as_there_are_only_reads() {
        let mut watch = Watch::new();
        assert_eq!(watch.at(500, 9000, 0), Burst);
        assert_eq!(watch.at(550, 9500, 5), Burst);
        assert_eq!(watch.at(600, 9500, 10), Trickle);
        assert_eq!(watch.at(650, 12_000, 15), Burst);
    }
}
