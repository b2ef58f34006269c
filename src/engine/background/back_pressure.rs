//! The delay that writers get while a memtable waits to be flushed.
//!
//! The active memtable cannot be frozen until that flush is done. So the room that is left in it is
//! shared out over the time that the flush is expected to take, and each write is due a share of
//! that time by its bytes. Writers that are slower anyway never wait. The others meet many short
//! delays in place of one long stall. Merging that is overdue is kept pace with in the same way.

use std::time::{Duration, Instant};

/// A full memtable may grow by this share while it cannot be frozen.
const OVERFILL_SHARE: usize = 16;
/// Room for so many writes is held back in case the flush is late, but at most this share.
const CUSHION_WRITES: usize = 16;
const CUSHION_SHARE: usize = 4;
/// No write is delayed for longer, while there is room for it at all.
const MAX_DELAY: Duration = Duration::from_millis(150);
/// Small writes are let through in groups that are due this much, since no sleep is much shorter.
const GROUP_TIME: Duration = Duration::from_millis(1);
/// A group takes at most this share of the room, so that a change of the forecast is soon noticed.
const GROUP_SHARE: usize = 64;
/// A write waits behind other threads' for at most so many times its own due.
const MAX_WAIT_PER_DUE: u32 = 64;
/// Work is taken to last this much longer than it did before.
const SAFETY_FACTOR: f64 = 1.25;

/// The active memtable, and a write that is to go into it.
#[derive(Clone, Copy)]
pub struct Fill {
    /// The size at which it is full.
    pub limit_bytes: usize,
    pub used_bytes: usize,
    pub write_bytes: usize,
}

impl Fill {
    /// Whether the write must wait for the frozen memtable's flush to end.
    pub fn has_no_room(self) -> bool {
        let is_overfull = self.used_bytes >= self.limit_bytes
            && self.used_bytes + self.write_bytes >= self.hard_limit_bytes();
        // A batch that fills a memtable by itself would leave two such in memory.
        is_overfull || self.write_bytes >= self.limit_bytes
    }

    fn hard_limit_bytes(self) -> usize {
        self.limit_bytes.saturating_add(self.limit_bytes / OVERFILL_SHARE)
    }

    /// What is shared out. The cushion counts too, but only a little at a time.
    fn room_bytes(self) -> usize {
        let left_bytes = self.hard_limit_bytes().saturating_sub(self.used_bytes);
        let cushion_bytes =
            self.write_bytes.saturating_mul(CUSHION_WRITES).min(self.limit_bytes / CUSHION_SHARE);

        let before_cushion = left_bytes.saturating_sub(cushion_bytes);
        before_cushion.max(left_bytes / CUSHION_SHARE).max(self.write_bytes).max(1)
    }
}

/// The terms on which a write, and the small ones that follow it, may go on.
pub struct Pacing {
    /// How much they may add to the memtable.
    pub group_bytes: usize,
    /// How long the next group must keep behind this one.
    group_due: Duration,
    longest_wait: Duration,
}

impl Pacing {
    /// `time_left` is how long the background work is expected to take yet.
    pub fn new(fill: Fill, time_left: Duration) -> Self {
        let room_bytes = fill.room_bytes();
        let share_of = |bytes: usize| time_left.mul_f64(bytes as f64 / room_bytes as f64);

        let bytes_per_group_time = room_bytes as f64 * GROUP_TIME.div_duration_f64(time_left);
        let small_group_bytes = (bytes_per_group_time as usize).min(room_bytes / GROUP_SHARE);
        let group_bytes = fill.write_bytes.max(small_group_bytes);

        let longest_wait = share_of(fill.write_bytes) * MAX_WAIT_PER_DUE + 2 * GROUP_TIME;
        Self {
            group_bytes,
            group_due: share_of(group_bytes).min(MAX_DELAY),
            longest_wait: longest_wait.min(MAX_DELAY),
        }
    }

    /// Books the group's place, and returns how long the write must wait for it. `next_due` is
    /// when the last group's time is up.
    pub fn book(&self, next_due: &mut Option<Instant>, now: Instant) -> Duration {
        let start = next_due.unwrap_or(now).clamp(now, now + MAX_DELAY);
        *next_due = Some(start + self.group_due);
        (start - now).min(self.longest_wait)
    }
}

/// When some background work is expected to end.
#[derive(Clone, Copy)]
pub struct Forecast {
    start: Instant,
    end: Instant,
}

impl Forecast {
    pub fn new(now: Instant, work_time: Duration) -> Self {
        Self { start: now, end: now + work_time.mul_f64(SAFETY_FACTOR) }
    }

    pub fn revise(&mut self, now: Instant, work_time: Duration) {
        self.end = Self::new(now, work_time).end;
    }

    /// Work that is late is taken to need half as long again as it has had.
    pub fn time_left(&self, now: Instant) -> Duration {
        (self.end - now).max((now - self.start) / 2)
    }
}

/// How long recent jobs of one kind took for their size. Each counts twice as much as the last.
pub struct Speed {
    seconds: f64,
    bytes: f64,
}

impl Default for Speed {
    /// Until the first job, that of a slow disk: 100 MB a second.
    fn default() -> Self {
        Self { seconds: 0.001, bytes: 100_000.0 }
    }
}

impl Speed {
    pub fn note(&mut self, bytes: u64, time: Duration) {
        if bytes > 0 {
            self.seconds = self.seconds / 2.0 + time.as_secs_f64();
            self.bytes = self.bytes / 2.0 + bytes as f64;
        }
    }

    pub fn time_for(&self, bytes: u64) -> Duration {
        /// Any estimate beyond this has the same effect, and this one can be added to an instant.
        const MAX_SECONDS: f64 = 3600.0;
        Duration::from_secs_f64((bytes as f64 * self.seconds / self.bytes).min(MAX_SECONDS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    /// One thread that writes as fast as it can into an empty memtable, beside a flush.
    struct Load {
        limit_bytes: usize,
        write_bytes: usize,
        /// What a write takes with no delay.
        write_time: Duration,
        expected_flush_time: Duration,
        flush_time: Duration,
    }

    struct Waits {
        longest: Duration,
        total: Duration,
        written_bytes: usize,
    }

    impl Load {
        /// Runs until the flush ends, in simulated time.
        fn waits(&self) -> Waits {
            let start = Instant::now();
            let flush_end = start + self.flush_time;
            let forecast = Forecast::new(start, self.expected_flush_time);

            let mut waits =
                Waits { longest: Duration::ZERO, total: Duration::ZERO, written_bytes: 0 };
            let mut now = start;
            let mut next_due = None;
            while now < flush_end {
                let Self { limit_bytes, write_bytes, .. } = *self;
                let fill = Fill { limit_bytes, used_bytes: waits.written_bytes, write_bytes };
                let pacing = Pacing::new(fill, forecast.time_left(now));
                let wait = if fill.has_no_room() {
                    flush_end - now
                } else {
                    pacing.book(&mut next_due, now)
                };

                let writes = pacing.group_bytes / write_bytes;
                waits.longest = waits.longest.max(wait);
                waits.total += wait;
                waits.written_bytes += writes * write_bytes;
                now += wait + self.write_time * writes as u32;
            }
            waits
        }
    }

    fn batches(expected_millis: u64, millis: u64) -> Load {
        Load {
            limit_bytes: 64 * MIB,
            write_bytes: MIB,
            write_time: Duration::from_millis(5),
            expected_flush_time: Duration::from_millis(expected_millis),
            flush_time: Duration::from_millis(millis),
        }
    }

    #[test]
    fn batches_wait_a_little_each_even_if_the_flush_is_late() {
        for (expected_millis, millis) in [(500, 500), (500, 2000), (4000, 6000), (8000, 8000)] {
            let waits = batches(expected_millis, millis).waits();
            assert!(waits.longest <= MAX_DELAY, "{:?} for {millis} ms", waits.longest);
            assert!(waits.written_bytes > 40 * MIB, "the delays leave the memtable half empty");
        }
    }

    #[test]
    fn small_puts_outlast_a_flush_that_takes_seconds_however_small_the_memtable() {
        for limit_bytes in [16 << 10, MIB, 64 * MIB] {
            let write_time = Duration::from_micros(2);
            let load = Load { limit_bytes, write_bytes: 150, write_time, ..batches(1000, 4000) };
            let longest = load.waits().longest;
            assert!(longest <= MAX_DELAY, "{longest:?} with {limit_bytes} bytes");
        }
    }

    #[test]
    fn a_writer_that_is_slower_than_the_flush_never_waits() {
        let load = Load { write_time: Duration::from_millis(20), ..batches(500, 500) };
        assert_eq!(load.waits().total, Duration::ZERO);
    }

    #[test]
    fn a_small_put_does_not_wait_out_another_threads_batch() {
        let now = Instant::now();
        let time_left = Duration::from_secs(5);
        let batch = Fill { limit_bytes: 64 * MIB, used_bytes: 40 * MIB, write_bytes: MIB };
        let mut next_due = None;

        assert_eq!(Pacing::new(batch, time_left).book(&mut next_due, now), Duration::ZERO);
        let small = Pacing::new(Fill { write_bytes: 100, ..batch }, time_left);
        assert!(small.book(&mut next_due, now) < Duration::from_millis(5));
        assert_eq!(Pacing::new(batch, time_left).book(&mut next_due, now), MAX_DELAY);
    }
}
