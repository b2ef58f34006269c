//! What the background threads do, and how long they sleep. An idle store has no thread, unless
//! entries are going to expire.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::runner::{Background, Progress};
use super::scheduler::Goal;
use super::write_rate::{SAMPLE_INTERVAL, Sample, WINDOW, WriteRate, WriteRateMonitor};
use crate::base::error::Result;
use crate::engine::health::Work;
use crate::engine::workers::Role;

/// A look that finds nothing to do, or an attempt that fails, is followed by a sleep so many
/// times as long.
const SLEEP_FACTOR: u32 = 10;
/// No sleep is longer, since the machine may be suspended or its clock set.
const MAX_SLEEP: Duration = Duration::from_secs(3600);

pub struct Routine {
    background: Arc<Background>,
    rate: Mutex<RateState>,
}

struct RateState {
    monitor: WriteRateMonitor,
    last: WriteRate,
}

impl Routine {
    pub fn new(background: Arc<Background>) -> Self {
        let memtable_bytes = background.versions.config.memtable_bytes;
        let monitor = WriteRateMonitor::new(memtable_bytes, Instant::now());
        Self { background, rate: Mutex::new(RateState { monitor, last: WriteRate::Unknown }) }
    }

    /// Does one piece of a role's work, and says how soon to be called again, if at all.
    pub fn run(&self, role: Role) -> Option<Duration> {
        match role {
            Role::Flusher => retrying(|| {
                self.background.flush_frozen()?;
                Ok(None)
            }),
            Role::Merger => self.run_merger(),
            Role::Helper => self.run_helper(),
        }
    }

    fn run_helper(&self) -> Option<Duration> {
        let rate = self.rate.lock().last;
        self.background.health.check_writable().ok()?;

        // Whatever stops a helper, the merger meets too.
        let progress = self.background.step(Goal::Maintain(rate)).ok()?;
        matches!(progress, Progress::Worked).then_some(Duration::ZERO)
    }

    fn run_merger(&self) -> Option<Duration> {
        let Background { versions, health, workers, .. } = &*self.background;
        let last_commit = versions.last_commit();

        let start = Instant::now();
        let is_new_window = self.rate.lock().monitor.is_window_over(start);
        let rate = self.observe_rate();
        let sleep = retrying(|| health.halt_on_panic(|| self.maintain(rate, is_new_window, start)));

        // A write that comes after this wakes the merger, and one that came before shows below.
        let awaits_first_write = rate == WriteRate::Unknown && !health.is_read_only();
        let will_look_soon = sleep.is_some_and(|sleep| sleep <= WINDOW);
        workers.set_merger_watching(will_look_soon && !awaits_first_write);

        if versions.last_commit() != last_commit && !will_look_soon {
            return Some(WINDOW);
        }
        sleep
    }

    fn observe_rate(&self) -> WriteRate {
        let Background { versions, health, writes, .. } = &*self.background;
        let sample = Sample { time: Instant::now(), written_bytes: writes.written_bytes() };

        // Writers that are held back for a flush write little, but they are no lull.
        let awaits_flush = versions.view().frozen.is_some()
            && !versions.needs_upgrade()
            && health.shortage(Work::Flush).is_none();

        let mut rate = self.rate.lock();
        rate.last = rate.monitor.observe(sample, || versions.dir.storage.stats().disk_reads);
        if awaits_flush {
            rate.last = WriteRate::Burst;
        }
        rate.last
    }

    /// Does one job that is due, and says how long to sleep after a look that began at `start`.
    fn maintain(
        &self,
        rate: WriteRate,
        is_new_window: bool,
        start: Instant,
    ) -> Result<Option<Duration>> {
        let Background { versions, health, .. } = &*self.background;

        // Within a window, lookups are taken to go on.
        let has_lookups = !is_new_window || versions.rebalance_filters()?;
        // Any job would take a store of an older format to this one, and it may only be being read.
        if health.check_writable().is_err() || versions.needs_upgrade() {
            return Ok(has_lookups.then_some(WINDOW));
        }

        let progress = self.background.step(Goal::Maintain(rate))?;
        if matches!(progress, Progress::Worked) {
            return Ok(Some(Duration::ZERO));
        }
        if rate == WriteRate::Burst {
            return Ok(Some(SAMPLE_INTERVAL.max(SLEEP_FACTOR * start.elapsed()).min(WINDOW)));
        }

        let is_idle = rate == WriteRate::Quiet
            && matches!(progress, Progress::Done)
            && !has_lookups
            && health.shortage(Work::Compaction).is_none();
        if !is_idle {
            return Ok(Some(WINDOW));
        }

        // A user's clock may jump at any time.
        let longest = if versions.config.clock.is_system() { MAX_SLEEP } else { WINDOW };
        let until_expiry = self.background.time_until_expiry()?;
        Ok(until_expiry.map(|sleep| sleep.clamp(WINDOW, longest)))
    }
}

/// After a shortage, `work` is tried again. After any other failure the store has halted.
fn retrying(work: impl FnOnce() -> Result<Option<Duration>>) -> Option<Duration> {
    let start = Instant::now();
    match work() {
        Ok(sleep) => sleep,
        Err(error) if error.shortage().is_some() => {
            Some(WINDOW.max(SLEEP_FACTOR * start.elapsed()))
        }
        Err(_) => None,
    }
}
