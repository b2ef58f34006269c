//! The engine: the parts of an open store, and what its handles ask of them as a whole.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use super::background::{Background, Goal, Routine, WriteRate};
use super::conflicts::WriteSets;
use super::health::{Health, HealthMonitor, Work};
use super::workers::Workers;
use super::write::{FoundLogs, PriorityLease, WritePath, Writer};
use crate::base::clock::Clock;
use crate::base::error::{Error, Result, Shortage};
use crate::base::stats::Counters;
use crate::compaction::FreeSpace;
use crate::storage::names::FileName;
use crate::tree::KeyspaceRef;
use crate::version::VersionSet;

pub struct Engine {
    pub versions: Arc<VersionSet>,
    pub(super) health: Arc<HealthMonitor>,
    pub(super) workers: Arc<Workers>,
    pub(super) writes: Arc<WritePath>,
    pub(super) background: Arc<Background>,
    /// The threads reach it only while the engine lasts.
    _routine: Arc<Routine>,
}

impl Engine {
    /// With no logs, the store is read-only.
    pub fn start(versions: VersionSet, logs: Option<FoundLogs>) -> Arc<Self> {
        let versions = Arc::new(versions);
        let health = Arc::new(HealthMonitor::new(logs.is_none()));

        let threads = versions.config.background_threads;
        let path = versions.dir.storage.path().to_owned();
        let workers = Arc::new(Workers::new(threads, health.clone(), path));

        let logs = logs.unwrap_or_default();
        let writes =
            Arc::new(WritePath::new(versions.clone(), health.clone(), workers.clone(), logs));
        let background =
            Background::new(versions.clone(), health.clone(), workers.clone(), writes.clone());
        let background = Arc::new(background);

        let routine = Arc::new(Routine::new(background.clone()));
        let weak_routine = Arc::downgrade(&routine);
        workers.set_routine(move |role| weak_routine.upgrade()?.run(role));

        // Where filter memory follows lookups, those wake the merger as writes do.
        let lookup_workers = workers.clone();
        versions.version().wake.get_or_init(|| Box::new(move || lookup_workers.note_activity()));

        let view = versions.view();
        let has_data = view.version.totals().tables > 0 || view.unflushed_bytes() > 0;
        if has_data && !health.is_read_only() {
            workers.wake_merger();
        }
        drop(view);

        Arc::new(Self { versions, health, workers, writes, background, _routine: routine })
    }

    pub fn is_read_only(&self) -> bool {
        self.health.is_read_only()
    }

    #[inline]
    pub fn is_forked(&self) -> bool {
        self.health.is_forked()
    }

    /// Fails if this handle takes no writes, now or later.
    pub fn check_writable(&self) -> Result<()> {
        self.health.check_writable()
    }

    pub fn check_not_halted(&self) -> Result<()> {
        self.health.check_not_halted()
    }

    #[inline]
    pub fn clock(&self) -> &Clock {
        &self.versions.config.clock
    }

    /// The counts that are the store's, and no keyspace's.
    pub fn counters(&self) -> &Counters {
        self.versions.dir.storage.local_counters()
    }

    pub fn write_sets(&self) -> &WriteSets {
        self.writes.write_sets()
    }

    #[inline]
    pub fn lock_writer(&self) -> Result<Writer<'_>> {
        self.writes.lock()
    }

    /// Holds up other threads' writes, and expiry, for `length` at most.
    pub fn take_lease(&self, length: Duration) -> Result<PriorityLease<'_>> {
        self.writes.take_lease(length)
    }

    /// Makes all writes so far survive power loss. Other writers go on meanwhile.
    pub fn sync(&self) -> Result<()> {
        self.check_writable()?;
        let logs = self.writes.logs();

        // What was recovered is safe only in a table.
        if logs.need_recovery() {
            self.background.flush_frozen()?;
        }
        logs.sync().map_err(|error| self.health.fail(Work::Write, error))
    }

    /// Returns once all earlier writes are in tables. Other writers go on meanwhile.
    pub fn flush(&self) -> Result<()> {
        self.check_writable()?;
        self.background.flush_frozen()?;
        // If one is frozen again by now, that is the memtable which was active.
        self.writes.freeze()?;
        self.background.flush_frozen()
    }

    /// Like `flush`, with no write in between.
    pub(super) fn flush_holding(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.background.flush_frozen()?;
        writer.freeze()?;
        self.background.flush_frozen()
    }

    /// Rewrites a keyspace as one run.
    pub fn compact(&self, keyspace: &KeyspaceRef) -> Result<()> {
        self.background.compact_manually(keyspace)
    }

    /// Does all that an idle store would do by itself.
    pub fn wait_idle(&self) -> Result<()> {
        if !self.is_read_only() {
            self.maintain(WriteRate::Quiet)?;
        }
        self.versions.rebalance_filters()?;
        Ok(())
    }

    /// Does all that the store's threads would, with writes coming at this `rate`.
    pub fn maintain(&self, rate: WriteRate) -> Result<()> {
        loop {
            self.check_writable()?;
            if !self.background.step_or_wait(Goal::Maintain(rate))? {
                return Ok(());
            }
        }
    }

    /// Does what opening has put off. It must succeed before the first commit.
    pub(super) fn prepare_to_write(&self) -> Result<()> {
        self.versions.prepare_to_write().map_err(|error| self.health.fail(Work::Write, error))?;
        if self.versions.needs_upgrade() {
            self.background.flush_frozen()?;
        }
        Ok(())
    }

    pub fn health(&self) -> Health {
        if let Err(error @ (Error::Forked | Error::Closed)) = self.check_writable() {
            return Health::Halted(error);
        }
        let space = FreeSpace::measure(&self.versions);
        let has_space = space.has(space.kept_from_puts() + space.table_bytes / 4);

        // Otherwise only another write would find out that these shortages are over.
        if let Some(shortage) = self.health.shortage(Work::Write)
            && self.is_over(&shortage, has_space)
        {
            self.health.clear(Work::Write);
        }
        if self.health.shortage(Work::Thread).is_some() {
            self.workers.wake_merger();
        }

        match self.health.health() {
            Health::Healthy if !has_space => Health::Short(self.no_space(&space)),
            health => health,
        }
    }

    pub(super) fn no_space(&self, space: &FreeSpace) -> Error {
        space.shortage("add to", self.versions.dir.storage.path())
    }

    fn is_over(&self, shortage: &Error, has_space: bool) -> bool {
        match (shortage.shortage(), shortage) {
            // A quota, or a limit on a file's size, does not show in the free space.
            (Some(Shortage::Space), Error::Io { cause, .. }) => {
                has_space && cause.kind() == ErrorKind::StorageFull
            }
            (Some(Shortage::Descriptors), _) => {
                self.versions.dir.storage.dir().open(FileName::Manifest.text(), false).is_ok()
            }
            _ => true,
        }
    }
}
