//! The start and the end of a writer's life: recovering what the logs hold, and sealing them.

use std::sync::atomic::Ordering::SeqCst;

use super::commit::Writer;
use super::core::Engine;
use super::health::Work;
use super::upkeep::SMALL_LOG_BYTES;
use crate::base::error::Result;
use crate::base::events::{Deferral, event};
use crate::storage::names::FileName;

impl Engine {
    /// Makes what was replayed into the frozen memtable durable, by flushing it.
    ///
    /// That waits if the disk is full, or if it would change the format of a store that may only
    /// be being read. Meanwhile the logs are synced as they are.
    pub fn recover(&self) -> Result<()> {
        let dir = &self.versions.dir;
        let numbers = self.logs()?.numbers();
        event!(Info, "recovering {} from logs {numbers:?}", dir.storage.path().display());
        if !self.versions.needs_upgrade() {
            match self.flush_frozen() {
                Err(error) if error.shortage().is_some() => self.wake_flusher(),
                flushed => return flushed,
            }
        }
        numbers.map(FileName::Log).try_for_each(|log| {
            match dir.change(|files| files.reopen(log.text())) {
                Err(error) if error.is_not_found() => Ok(()),
                log => log?.sync(),
            }
        })
    }

    /// Finishes the steps in hand, makes every write durable, and gives up the directory.
    pub fn close(&self) -> Result<()> {
        let _deferral = Deferral::begin();
        self.is_closed.store(true, SeqCst);
        if let Some(background) = &self.background {
            background.merger.stop();
            background.flusher.stop();
        }
        let mut writing =
            Writer { engine: self, writer: self.writer.lock(), _deferral: Deferral::begin() };
        let sealed = if self.is_read_only() { Ok(()) } else { writing.seal() };
        self.empty_trash();
        // A step on a caller's thread must have ended too.
        let _no_upkeep = (self.flushing.lock(), self.compactor.lock());
        self.versions.dir.give_up();
        writing.writer.log = None;
        let _ = self.logs().map(|mut logs| (logs.previous, logs.current) = (None, None));
        sealed
    }

    /// What a second close says.
    pub fn check_not_halted(&self) -> Result<()> {
        self.condition.check()
    }
}

impl Writer<'_> {
    /// Leaves little to replay, and records the log's length, so that a cut is known for damage.
    /// A shortage can prevent both, and then the next opening recovers from the synced logs.
    fn seal(&mut self) -> Result<()> {
        let engine = self.engine;
        engine.condition.check()?;
        let is_tidy = |outcome: Result<()>| match outcome {
            Err(error) if error.shortage().is_some() => Ok(false),
            outcome => outcome.map(|()| true),
        };
        let log_bytes = engine.logs()?.current.as_ref().map(|log| log.bytes());
        let Some(log_bytes) = log_bytes else {
            return is_tidy(engine.versions.seal_manifest()).map(drop);
        };
        is_tidy(if log_bytes > SMALL_LOG_BYTES { self.flush() } else { engine.flush_frozen() })?;
        if engine.versions.view().frozen.is_some() {
            return engine.sync_logs();
        }
        let Some(log) = engine.logs()?.current.clone() else { return Ok(()) };
        let sealed = engine.condition.attempt(Work::Write, || {
            let sealed_bytes = log.seal(engine.counters())?;
            engine.check_custody()?;
            engine.versions.seal(log.id.number, sealed_bytes)
        });
        is_tidy(sealed).map(drop)
    }
}
