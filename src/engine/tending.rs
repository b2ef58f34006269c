//! What the background threads do, and when. An idle store has none, unless entries will expire.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::core::{Background, Engine};
use super::health::Work;
use super::logs::LogChain;
use super::pulse::{Activity, GLANCE, Pulse, Reading, TICK};
use super::worker::Worker;
use crate::base::error::{During, Result, START_THREAD};
use crate::compaction::{self, Pace};
use crate::version::VersionSet;

/// A failed attempt is repeated after so many times its own length, and a tick at least.
const RETRY_FACTOR: u32 = 10;
/// No sleep is longer, since the machine may be suspended or its clock set.
const MAX_SLEEP: Duration = Duration::from_secs(3600);

impl Engine {
    /// With no logs, the store is read-only. With no threads, callers do all that must be done.
    pub fn start(versions: VersionSet, logs: Option<LogChain>) -> Arc<Self> {
        let has_threads = versions.config.background_threads > 0;
        let engine = Arc::new_cyclic(|engine: &Weak<Self>| {
            let pulse = Pulse::new(versions.config.memtable_bytes, Instant::now());
            let background = has_threads.then(|| Background {
                flusher: Worker::new("skipstone-flush", engine.clone(), Self::run_flusher),
                merger: Worker::new("skipstone-merge", engine.clone(), Self::run_merger),
                is_watching: false.into(),
                pulse: Mutex::new(pulse),
                has_paused: false.into(),
            });
            let engine = engine.clone();
            versions.version().wake.get_or_init(|| {
                Box::new(move || _ = engine.upgrade().inspect(|engine| engine.nudge()))
            });
            Self::new(versions, logs, background)
        });
        let view = engine.versions.view();
        if !engine.is_read_only()
            && (view.version.tables().next().is_some() || view.unflushed_bytes() > 0)
        {
            engine.wake_merger();
        }
        drop(view);
        engine
    }

    /// Has the merger look soon, unless it will anyway.
    #[inline]
    pub(super) fn nudge(&self) {
        if let Some(background) = &self.background
            && !background.is_watching.load(SeqCst)
            && !self.is_forked()
        {
            background.is_watching.store(true, SeqCst);
            self.wake_merger();
        }
    }

    pub(super) fn wake_flusher(&self) {
        self.background.iter().for_each(|background| self.wake(&background.flusher));
    }

    pub(super) fn wake_merger(&self) {
        self.background.iter().for_each(|background| self.wake(&background.merger));
    }

    #[cold]
    fn wake(&self, worker: &Worker<Self>) {
        let path = self.versions.dir.storage.path();
        let _ = self.condition.attempt(Work::Thread, || worker.wake().during(START_THREAD, path));
    }

    fn run_flusher(&self) -> Option<Duration> {
        or_retry(|| self.flush_frozen().map(|()| None))
    }

    fn run_merger(&self) -> Option<Duration> {
        let (background, sequence) =
            (self.background.as_ref()?, self.versions.view().active.sequence());
        let (activity, has_ticked) = self.feel_pulse(background);
        let sleep = or_retry(|| self.condition.guard(|| self.tend(activity, has_ticked)));
        // A write that comes after this wakes the merger, and one that came before shows below.
        let awaits_first_write = activity == Activity::Unknown && !self.is_read_only();
        let is_watching = !awaits_first_write && sleep.is_some_and(|sleep| sleep <= TICK);
        background.is_watching.store(is_watching, SeqCst);
        let has_news = self.versions.view().active.sequence() != sequence;
        if has_news { Some(sleep.unwrap_or(TICK).min(TICK)) } else { sleep }
    }

    /// Does one thing that is due, and says when to look again.
    fn tend(&self, activity: Activity, has_ticked: bool) -> Result<Option<Duration>> {
        self.empty_trash();
        // Between ticks, lookups are taken to go on.
        let is_missing = !has_ticked || self.versions.rebalance_filters()?;
        // Upkeep would take a store of an older format to this one, and it may only be being read.
        if self.check_writable().is_err() || self.versions.needs_upgrade() {
            return Ok(is_missing.then_some(TICK));
        }
        let now = self.versions.config.clock.now_or_never();
        let pace = match activity {
            // A process that only reads, and soon ends, should not have to wait for a merge.
            Activity::Unknown => return Ok(Some(TICK)),
            Activity::Burst => Pace::Busy,
            Activity::Trickle | Activity::Quiet => Pace::Settled,
        };
        if pace == Pace::Settled {
            if self.is_flush_due(activity == Activity::Quiet, now) {
                self.flush()
            } else {
                self.flush_frozen()
            }?;
        }
        if self.compact_step(pace)? {
            return Ok(Some(Duration::ZERO));
        }
        if activity == Activity::Burst {
            return Ok(Some(GLANCE));
        }
        if activity != Activity::Quiet
            || is_missing
            || self.condition.shortage(Work::Compaction).is_some()
        {
            return Ok(Some(TICK));
        }
        let version = self.versions.version();
        let expiries = version
            .trees()
            .filter_map(|tree| tree.expired_by(compaction::spare_garbage(tree, pace, now), now));
        // A user's clock may jump at any time.
        let longest = if self.versions.config.clock.is_system() { MAX_SLEEP } else { TICK };
        Ok(expiries.min().map(|time| Duration::from_micros(time - now).clamp(TICK, longest)))
    }

    fn feel_pulse(&self, background: &Background) -> (Activity, bool) {
        let reading = Reading {
            time: Instant::now(),
            written_bytes: self.written_bytes.load(Relaxed),
            disk_reads: self.versions.dir.storage.stats().disk_reads,
        };
        let is_flushing = self.versions.view().frozen.is_some() && self.flushing.is_locked();
        background
            .pulse
            .lock()
            .feel(reading, background.has_paused.swap(false, Relaxed) || is_flushing)
    }
}

/// After a shortage, work is tried again. After any other failure the store has halted.
fn or_retry(work: impl FnOnce() -> Result<Option<Duration>>) -> Option<Duration> {
    let start = Instant::now();
    work()
        .unwrap_or_else(|error| error.shortage().map(|_| TICK.max(RETRY_FACTOR * start.elapsed())))
}
