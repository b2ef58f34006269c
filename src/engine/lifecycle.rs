//! The start and the end of a writer's life: recovering what the logs hold, and sealing them.

use super::background::SMALL_LOG_BYTES;
use super::health::{Work, unless_short};
use super::store::Engine;
use super::write::Writer;
use crate::base::error::Result;
use crate::base::events::event;

impl Engine {
    /// Makes what was replayed into the frozen memtable durable, by flushing it.
    ///
    /// That waits if the disk is full, or if it would change the format of a store that may only
    /// be being read. Meanwhile the logs are synced as they are.
    pub fn recover(&self) -> Result<()> {
        let logs = self.writes.logs();
        let path = self.versions.dir.storage.path();
        event!(Info, "recovering {} from logs {:?}", path.display(), logs.numbers());

        if !self.versions.needs_upgrade() {
            if unless_short(self.background.flush_frozen())? {
                return Ok(());
            }
            self.workers.wake_flusher();
        }
        logs.sync_found()
    }

    /// Refuses further writes, and waits for the background threads to end.
    pub fn stop(&self) {
        self.health.note_closed();
        self.workers.stop();
    }

    /// Once it has stopped: finishes the jobs in hand, makes every write durable, and gives up the
    /// directory.
    pub fn close(&self) -> Result<()> {
        let mut writer = self.writes.lock_for_maintenance();
        let sealed = if self.is_read_only() { Ok(()) } else { self.seal(&mut writer) };

        self.background.finish();
        self.versions.dir.give_up();
        writer.close_log();
        sealed
    }

    /// Leaves little to replay, and records the log's length, so that a cut is known for damage.
    /// A shortage can prevent both, and then the next opening recovers from the synced logs.
    fn seal(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.check_not_halted()?;
        let logs = self.writes.logs();
        if logs.current().is_none() {
            unless_short(self.versions.seal_manifest())?;
            return Ok(());
        }

        if logs.current_bytes() > SMALL_LOG_BYTES {
            unless_short(self.flush_holding(writer))?;
        } else {
            unless_short(self.background.flush_frozen())?;
        }
        if self.versions.view().frozen.is_some() {
            return logs.sync().map_err(|error| self.health.fail(Work::Write, error));
        }

        let Some(log) = logs.current() else { return Ok(()) };
        let is_sealed = unless_short(self.health.attempt(Work::Write, || {
            let sealed_bytes = log.seal(self.counters())?;
            logs.check_ownership()?;
            self.versions.seal(log.id.number, sealed_bytes)
        }))?;
        if !is_sealed {
            // Even cutting off the log's unused end can take space, and that comes before its sync.
            logs.sync().map_err(|error| self.health.fail(Work::Write, error))?;
        }
        Ok(())
    }
}
