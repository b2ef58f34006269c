//! The way to the writers' lock.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::lease::{Lease, Leases};
use super::logs::{FoundLogs, Logs};
use super::writer::{CommitTargets, Writer, WriterState};
use crate::base::clock::{ClockHold, micros};
use crate::base::error::Result;
use crate::base::events::{QuietGuard, QuietMutex, event};
use crate::engine::conflicts::WriteSets;
use crate::engine::health::HealthMonitor;
use crate::engine::workers::Workers;
use crate::version::VersionSet;

/// Waiting for another writer is a stall only if it takes far longer than any write does.
const MIN_LOCK_STALL: Duration = Duration::from_millis(2);

pub struct WritePath {
    targets: CommitTargets,
    /// The writers' lock.
    state: QuietMutex<WriterState>,
    leases: Leases,
}

/// Other threads' writes wait until this drops or runs out, and so does expiry.
pub struct PriorityLease<'a> {
    _clock_hold: ClockHold<'a>,
    lease: Lease<'a>,
}

impl PriorityLease<'_> {
    /// How long ago it ran out.
    pub fn overrun(&self) -> Duration {
        self.lease.deadline.elapsed()
    }
}

impl WritePath {
    pub fn new(
        versions: Arc<VersionSet>,
        health: Arc<HealthMonitor>,
        workers: Arc<Workers>,
        logs: FoundLogs,
    ) -> Self {
        let state = QuietMutex::new(WriterState::new(&versions));
        let targets = CommitTargets {
            logs: Logs::new(&versions, logs),
            write_sets: WriteSets::default(),
            opening: versions.version().default_keyspace().opening,
            written_bytes: AtomicU64::new(0),
            versions,
            health,
            workers,
        };
        Self { targets, state, leases: Leases::default() }
    }

    pub fn logs(&self) -> &Logs {
        &self.targets.logs
    }

    pub fn write_sets(&self) -> &WriteSets {
        &self.targets.write_sets
    }

    /// What has been committed since the store was opened.
    pub fn written_bytes(&self) -> u64 {
        self.targets.written_bytes.load(Relaxed)
    }

    /// Waits for other writers, and for another thread's priority lease.
    #[inline]
    pub fn lock(&self) -> Result<Writer<'_>> {
        // Before the lock too, which a fork may have copied while it was held.
        self.targets.health.check_writable()?;

        let state = match self.state.try_lock() {
            Some(state) if !self.leases.is_granted() => state,
            locked => {
                drop(locked);
                self.wait_for_lock()
            }
        };
        self.targets.health.check_writable()?;
        Ok(Writer { targets: &self.targets, state })
    }

    /// The lock, for work that changes no key. It ignores leases, and works on a closed store.
    pub fn lock_for_maintenance(&self) -> Writer<'_> {
        Writer { targets: &self.targets, state: self.state.lock() }
    }

    /// Has the active memtable frozen, as [`Writer::freeze`] does.
    pub fn freeze(&self) -> Result<()> {
        let mut writer = self.lock_for_maintenance();
        self.targets.health.check_writable()?;
        writer.freeze()
    }

    /// Waits for earlier leases, and takes one of this `length`.
    pub fn take_lease(&self, length: Duration) -> Result<PriorityLease<'_>> {
        self.targets.health.check_writable()?;
        let lease = self.leases.take(length);

        // A write that had the lock before the lease was granted must be over.
        drop(self.state.lock());
        let clock_hold = self.targets.versions.config.clock.hold(Some(lease.deadline));
        Ok(PriorityLease { _clock_hold: clock_hold, lease })
    }

    /// Counts a write that was slowed down from `start` until now.
    pub fn count_delay(&self, start: Instant) {
        let counters = self.targets.versions.dir.storage.local_counters();
        counters.write_stalls.add(1);
        counters.write_stall_micros.add(micros(start.elapsed()));
    }

    /// Counts and logs a write that could not go on, from `start` until now.
    pub fn count_stall(&self, start: Instant, cause: &str) {
        self.count_delay(start);
        event!(Info, "a write stalled for {:?} behind {cause}", start.elapsed());
    }

    #[inline(never)]
    fn wait_for_lock(&self) -> QuietGuard<'_, WriterState> {
        let start = Instant::now();

        let mut state = self.state.lock();
        if self.leases.is_granted() {
            drop(state);
            let _right_of_way = self.leases.wait_to_write();
            state = self.state.lock();
        }

        if start.elapsed() >= MIN_LOCK_STALL {
            self.count_stall(start, "another writer");
        }
        state
    }
}
