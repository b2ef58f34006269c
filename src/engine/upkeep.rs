//! Flushes and compactions, on whichever thread needs them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::MutexGuard;

use super::commit::Writer;
use super::core::Engine;
use super::health::Work;
use super::logs::LogChain;
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::events::{Deferral, event};
use crate::compaction::{self, Compactor, MAX_RUNS, OVERDUE_RUNS, Pace, Progress, Room, Thorough};
use crate::memtable::Memtable;
use crate::scan::Scan;
use crate::storage::names::FileName;
use crate::tree::KeyspaceRef;
use crate::version::Edit;
use crate::wal::Log;

/// While compaction is overdue, each byte flushed is paid for with so many merged.
const MERGED_PER_FLUSHED: u64 = 8;
/// A log of up to this size is replayed in a few milliseconds, and is not worth a table.
pub const SMALL_LOG_BYTES: u64 = 256 << 10;
/// An idle store keeps a larger log only while it is below this share of the tables.
const IDLE_LOG_SHARE: u64 = 16;
/// Deletions that free less than this wait for the next flush.
const MIN_FREED_BYTES: f64 = 16_384.0;

impl Writer<'_> {
    /// Leaves nothing in the memtables, with no write in between.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.engine.flush_frozen()?;
        if !self.writer.memtable.is_empty() {
            self.rotate().map_err(|error| self.fail(error))?;
        }
        self.engine.flush_frozen()
    }
}

impl Engine {
    /// Returns once all earlier writes are in tables. Other writes go on meanwhile.
    pub fn flush(&self) -> Result<()> {
        self.freeze()?;
        self.flush_frozen()
    }

    /// Leaves all earlier writes in the frozen memtable or in tables.
    pub(super) fn freeze(&self) -> Result<()> {
        self.check_writable()?;
        if self.versions.view().active.is_empty() {
            return Ok(());
        }
        self.flush_frozen()?;
        let mut writing = self.lock_writer()?;
        // If one is frozen again, that is the memtable which was active.
        if self.versions.view().frozen.is_none() && !writing.writer.memtable.is_empty() {
            writing.rotate().map_err(|error| writing.fail(error))?;
        }
        Ok(())
    }

    /// Returns once the memtable that is frozen now, if any, is in tables.
    pub fn flush_frozen(&self) -> Result<()> {
        let (_deferral, mut merged_before) = (Deferral::begin(), self.flushing.lock());
        let Some(frozen) = self.versions.view().frozen.clone() else { return Ok(()) };
        self.condition.check()?;
        self.condition.attempt(Work::Flush, || {
            self.catch_up(&mut merged_before, frozen.entry_bytes())?;
            self.write_out(&frozen)
        })?;
        self.wake_merger();
        Ok(())
    }

    /// While compaction is overdue, merges in proportion to the `bytes` about to be added. This
    /// bounds runs and garbage however briefly each process lives, and never takes long.
    pub(super) fn catch_up(&self, merged_before: &mut u64, bytes: u64) -> Result<()> {
        let now = self.versions.config.clock.now_or_never();
        let is_behind = || {
            let (version, room) = (self.versions.version(), Room::measure(&self.versions));
            let is_paid = self.is_paid(*merged_before, bytes);
            version.trees().any(|tree| {
                tree.runs.len() >= MAX_RUNS || !is_paid && compaction::is_overdue(tree, &room, now)
            })
        };
        while is_behind() {
            let step = |compactor: &mut Compactor| match is_behind() {
                true => compactor.step(&self.versions, Pace::Busy, now),
                false => Ok(Progress::NothingDue),
            };
            match self.compact_with(step) {
                Ok(Progress::Made(_)) => {}
                Err(error) if error.shortage().is_none() => return Err(error),
                // Then the flush goes ahead, since it may hold the deletions that make room.
                _ => break,
            }
        }
        *merged_before = self.merged_bytes.load(Relaxed);
        Ok(())
    }

    fn is_paid(&self, merged_before: u64, bytes: u64) -> bool {
        self.merged_bytes.load(Relaxed) - merged_before >= MERGED_PER_FLUSHED * bytes
    }

    /// Whether the active memtable, if it were frozen now, would wait for a merge that is at work.
    pub(super) fn would_flush_wait(&self) -> bool {
        let view = self.versions.view();
        let is_owing = |merged_before: MutexGuard<'_, u64>| {
            !self.is_paid(*merged_before, view.active.entry_bytes())
        };
        self.compactor.is_locked()
            && view.version.trees().any(|tree| tree.runs.len() >= OVERDUE_RUNS)
            && self.flushing.try_lock().is_some_and(is_owing)
    }

    fn write_out(&self, frozen: &Memtable) -> Result<()> {
        let (versions, point, table_bytes) =
            (&self.versions, frozen.now(), Room::measure(&self.versions).table_bytes);
        let mut runs = Vec::new();
        for tree in versions.version().trees() {
            if let Some(source) = frozen.source(tree.id, &point, &Scan::BACKGROUND) {
                runs.push((
                    tree.id,
                    versions
                        .start_run(tree, table_bytes, point.sequence)
                        .write_memtables([source])?,
                ));
            }
        }
        let (current, header) =
            self.logs().map(|logs| (logs.current.clone(), logs.next_header(&versions.dir)))?;
        let is_recovery = current.is_none();
        let log = current.map_or_else(
            || {
                versions
                    .dir
                    .change(|files| Log::create(files, header).map(|log| self.ready_log(log)))
            },
            Ok,
        )?;
        let mut edits = vec![Edit::Flushed { next_log: log.id.number, sequence: point.sequence }];
        edits.extend(
            runs.iter().cloned().map(|(keyspace, tables)| Edit::AddRun { keyspace, tables }),
        );
        let installed = versions.commit(edits);
        if is_recovery && installed.as_ref().is_err_and(|error| error.shortage().is_some()) {
            versions.dir.discard(FileName::Log(log.id.number));
        }
        installed?;
        log.note_name_synced();
        let mut logs = self.logs()?;
        if is_recovery {
            logs.push(log.clone());
        }
        let passed = logs.start_at(log.id.number);
        drop(logs);
        passed.for_each(|name| versions.dir.discard(name));
        self.counters().flushes.add(1);
        let table_bytes: u64 =
            runs.iter().flat_map(|(_, tables)| tables).map(|table| table.weight()).sum();
        event!(
            Info,
            "flushed a memtable of {} bytes to {table_bytes} bytes of tables",
            frozen.bytes()
        );
        Ok(())
    }

    /// Takes the most pressing step of compaction, and says whether one was due and had room.
    pub(super) fn compact_step(&self, pace: Pace) -> Result<bool> {
        let now = self.versions.config.clock.now_or_never();
        let progress = self.compact_with(|compactor| compactor.step(&self.versions, pace, now))?;
        Ok(matches!(progress, Progress::Made(_)))
    }

    /// Rewrites a keyspace as one run, step by step, so that other upkeep gets its turns.
    pub fn compact(&self, keyspace: &KeyspaceRef) -> Result<()> {
        let mut work = Thorough::new(keyspace.clone(), &self.versions);
        loop {
            self.check_writable()?;
            let now = self.versions.config.clock.now_or_never();
            match self.compact_with(|compactor| {
                compactor.step_thoroughly(&self.versions, &mut work, now)
            })? {
                Progress::Made(_) => {}
                Progress::NothingDue => return Ok(()),
                Progress::NoRoom(error) => return Err(error),
            }
        }
    }

    fn compact_with(
        &self,
        step: impl FnOnce(&mut Compactor) -> Result<Progress>,
    ) -> Result<Progress> {
        let (_deferral, mut compactor) = (Deferral::begin(), self.compactor.lock());
        self.condition.check()?;
        if self.versions.needs_upgrade() {
            return Ok(Progress::NothingDue);
        }
        let progress = self.condition.attempt(Work::Compaction, || step(&mut compactor))?;
        match &progress {
            Progress::Made(bytes) => _ = self.merged_bytes.fetch_add(*bytes, Relaxed),
            Progress::NoRoom(error) => _ = self.condition.fail(Work::Compaction, error.clone()),
            Progress::NothingDue => {}
        }
        Ok(progress)
    }

    /// Does all that an idle store would do by itself.
    pub fn wait_idle(&self) -> Result<()> {
        let mut is_busy = !self.is_read_only();
        while is_busy {
            self.check_writable()?;
            self.empty_trash();
            let now = self.versions.config.clock.now_or_never();
            if self.is_flush_due(true, now) { self.flush() } else { self.flush_frozen() }?;
            is_busy = self.compact_step(Pace::Settled)?;
        }
        self.versions.rebalance_filters().map(drop)
    }

    /// Whether the memtable is full, or stands between the store and its bound on disk: by what
    /// it hides or, once writes have stopped, by the size of its log.
    pub(super) fn is_flush_due(&self, is_idle: bool, now: Time) -> bool {
        let view = self.versions.view().clone();
        let table_bytes: u64 = view.version.trees().map(|tree| tree.disk_bytes).sum();
        let log_bytes = self.logs().map_or(0, |logs| logs.current_bytes());
        let hides_much = |tree: &Arc<crate::tree::Tree>| {
            let hidden = tree.hidden_by(&view.active, now);
            hidden > MIN_FREED_BYTES && hidden > compaction::spare_garbage(tree, Pace::Settled, now)
        };
        !view.active.is_empty()
            && (view.active.bytes() >= self.versions.config.memtable_bytes
                || is_idle && log_bytes > SMALL_LOG_BYTES.max(table_bytes / IDLE_LOG_SHARE)
                || view.version.trees().any(hides_much))
    }

    /// Removes the files of dropped keyspaces, and says whether there were any.
    pub(super) fn empty_trash(&self) -> bool {
        let (_deferral, mut trash) = (Deferral::begin(), self.trash.lock());
        trash.drain(..).count() > 0
    }

    pub(super) fn logs(&self) -> Result<MutexGuard<'_, LogChain>> {
        Ok(self.logs.as_ref().ok_or(Error::ReadOnly)?.lock())
    }
}
