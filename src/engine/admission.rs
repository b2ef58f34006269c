//! Sees to it that there is space for a write, on the disk and in the memtable.
//!
//! Invariant: new data is taken only while the disk has space to flush the memtables, to finish the
//! merges that have begun, and the reserve beyond that. Deletions and compaction use the reserve,
//! so a store that is full can still be opened, deleted from and shrunk.
//!
//! A write that has to wait unlocks first, so that a smaller one can go past it.

use std::time::{Duration, Instant};

use super::background::{Fill, Goal, Pacing};
use super::health::Work;
use super::store::Engine;
use super::write::{WriteSize, Writer};
use crate::base::error::Result;
use crate::compaction::FreeSpace;

/// The disk is asked about its free space again after this much, since others write to it too.
const MAX_DISK_ALLOWANCE: u64 = 2 << 20;
/// The memory for a batch of this size is asked for first, so that a lack of it is an error.
const LARGE_BATCH_BYTES: usize = 1 << 20;

/// What a write must wait for, outside the writers' lock.
enum Obstacle {
    /// What opening has put off.
    Recovery,
    DiskSpace,
    /// The memtable is full, and the one before it is still frozen.
    Flush,
    /// Writes are coming faster than they can be flushed.
    Delay(Duration),
}

/// What one write has been through.
#[derive(Default)]
struct Admission {
    has_recovered: bool,
    search: SpaceSearch,
    has_been_delayed: bool,
    has_waited_for_flush: bool,
}

/// How far a search for disk space has come.
#[derive(Default)]
struct SpaceSearch {
    has_flushed: bool,
    is_exhausted: bool,
}

impl Engine {
    /// Takes the writers' lock, and returns once a write of this size can be committed.
    #[inline]
    pub fn begin_write(&self, size: WriteSize) -> Result<Writer<'_>> {
        let writer = self.lock_writer()?;
        if writer.is_admitted(size) {
            return Ok(writer);
        }
        self.admit(writer, size)
    }

    /// Other commits may come in before this returns. After a shortage, nothing has been written.
    #[cold]
    pub fn admit<'a>(&'a self, mut writer: Writer<'a>, size: WriteSize) -> Result<Writer<'a>> {
        let mut admission = Admission::default();

        loop {
            let obstacle = self.try_admit(&mut writer, size, &mut admission);
            let Some(obstacle) = obstacle.map_err(|error| writer.fail(error))? else { break };

            // A batch as large as a memtable needs a moment when none is frozen. Smaller writes
            // could take every such moment from it, so it lets them pass only once.
            let is_huge = size.stored_bytes() >= self.versions.config.memtable_bytes;
            if matches!(obstacle, Obstacle::Flush) && is_huge && admission.has_waited_for_flush {
                self.clear(obstacle, size, &mut admission).map_err(|error| writer.fail(error))?;
                continue;
            }

            drop(writer);
            let cleared = self.clear(obstacle, size, &mut admission);
            cleared.map_err(|error| self.health.fail(Work::Write, error))?;
            writer = self.lock_writer()?;
        }

        self.health.clear(Work::Write);
        Ok(writer)
    }

    /// Fails unless there is space for `bytes` of tables that pass the memtable by.
    pub fn admit_load(&self, bytes: u64) -> Result<FreeSpace> {
        let mut search = SpaceSearch::default();

        loop {
            self.check_writable()?;
            let space = FreeSpace::measure(&self.versions);
            if space.has(space.kept_from_puts() + bytes) {
                return Ok(space);
            }

            let outcome = if self.is_hopeless(&search) {
                Err(self.no_space(&space))
            } else {
                self.look_for_space(&mut search, 0)
            };
            outcome.map_err(|error| self.health.fail(Work::Write, error))?;
        }
    }

    /// Renews the writer's allowance, unless something stands in the way.
    fn try_admit(
        &self,
        writer: &mut Writer<'_>,
        size: WriteSize,
        admission: &mut Admission,
    ) -> Result<Option<Obstacle>> {
        if !writer.has_log() && !admission.has_recovered {
            return Ok(Some(Obstacle::Recovery));
        }

        if size.disk_bytes() > writer.allowance().disk_bytes {
            let Some(allowance) = self.disk_allowance(size, &admission.search)? else {
                return Ok(Some(Obstacle::DiskSpace));
            };
            writer.open_log()?;
            self.writes.logs().check_ownership()?;
            writer.allowance().disk_bytes = allowance;
        }

        if let Some(obstacle) = self.renew_memtable_allowance(writer, size, admission)? {
            return Ok(Some(obstacle));
        }
        if size.bytes >= LARGE_BATCH_BYTES {
            writer.memtable().reserve(size.bytes, size.writes)?;
        }
        Ok(None)
    }

    /// What may be written from now on, this write included. `None` if space must be freed first.
    fn disk_allowance(&self, size: WriteSize, search: &SpaceSearch) -> Result<Option<u64>> {
        let space = FreeSpace::measure(&self.versions);
        let bytes = size.disk_bytes();
        if let Some(spare_bytes) = space.beyond(space.kept_from_puts() + bytes) {
            return Ok(Some(bytes + MAX_DISK_ALLOWANCE.min(spare_bytes / 2)));
        }

        // What a deletion takes of the reserve, no put may follow it into.
        let is_hopeless = self.is_hopeless(search);
        let kept_bytes = if is_hopeless { 0 } else { space.kept_from_deletions() };
        if size.only_deletes && space.has(kept_bytes + bytes) {
            return Ok(Some(0));
        }
        if is_hopeless { Err(self.no_space(&space)) } else { Ok(None) }
    }

    fn renew_memtable_allowance(
        &self,
        writer: &mut Writer<'_>,
        size: WriteSize,
        admission: &mut Admission,
    ) -> Result<Option<Obstacle>> {
        if writer.is_memtable_full() {
            writer.freeze()?;
        }

        let limit_bytes = self.versions.config.memtable_bytes;
        let used_bytes = writer.memtable().bytes();
        let fill = Fill { limit_bytes, used_bytes, write_bytes: size.stored_bytes() };
        let now = Instant::now();

        let view = self.versions.view();
        let is_frozen = view.frozen.is_some();
        let time_left = self.background.backlog_time(&view, now);
        drop(view);

        // If no thread is going to flush, the write that finds the memtable full does it.
        let is_stuck = writer.is_memtable_full() && !self.background.flushes_by_itself();
        if is_frozen && (fill.has_no_room() || is_stuck) {
            return Ok(Some(Obstacle::Flush));
        }
        let Some(time_left) = time_left else {
            writer.allowance().memtable_bytes = limit_bytes;
            return Ok(None);
        };

        let pacing = Pacing::new(fill, time_left);
        if !admission.has_been_delayed {
            let delay = pacing.book(&mut writer.allowance().next_due, now);
            if !delay.is_zero() {
                return Ok(Some(Obstacle::Delay(delay)));
            }
        }
        writer.allowance().memtable_bytes = used_bytes + pacing.group_bytes;
        Ok(None)
    }

    fn clear(&self, obstacle: Obstacle, size: WriteSize, admission: &mut Admission) -> Result<()> {
        let start = Instant::now();

        match obstacle {
            Obstacle::Recovery => {
                admission.has_recovered = true;
                self.finish_recovery(&mut admission.search)?;
            }
            Obstacle::DiskSpace => {
                // A few deletions are not worth a flush each.
                let table_bytes = FreeSpace::measure(&self.versions).table_bytes;
                let least_flushed_bytes = if size.only_deletes { table_bytes / 4 } else { 0 };
                self.look_for_space(&mut admission.search, least_flushed_bytes)?;
            }
            Obstacle::Flush => {
                admission.has_waited_for_flush = true;
                let flushed = self.background.flush_frozen();
                self.writes.count_stall(start, "a flush");
                flushed?;
            }
            Obstacle::Delay(delay) => {
                admission.has_been_delayed = true;
                self.background.sleep_until_flush(delay);
                self.writes.count_delay(start);
            }
        }
        Ok(())
    }

    /// Flushes what an earlier process left in its logs, which starts a log for this one.
    fn finish_recovery(&self, search: &mut SpaceSearch) -> Result<()> {
        self.prepare_to_write()?;
        if self.writes.logs().current().is_some() {
            return Ok(());
        }

        while self.versions.view().frozen.is_some()
            && !FreeSpace::measure(&self.versions).has(0)
            && !search.is_exhausted
        {
            self.look_for_space(search, 0)?;
        }
        *search = SpaceSearch::default();
        self.background.flush_frozen()
    }

    /// Takes one step that may free space: a flush of more than `least_flushed_bytes`, or else a job.
    fn look_for_space(&self, search: &mut SpaceSearch, least_flushed_bytes: u64) -> Result<()> {
        let start = Instant::now();

        // A flush frees the log, and shows what its deletions have made garbage.
        let is_worth_flushing = self.versions.view().unflushed_bytes() > least_flushed_bytes;
        let can_flush = FreeSpace::measure(&self.versions).has(0);
        if is_worth_flushing && can_flush && !search.has_flushed {
            search.has_flushed = true;
            let flushed = self.flush();
            self.writes.count_stall(start, "a flush to free space");
            return flushed;
        }

        search.is_exhausted = !self.background.step_or_wait(Goal::ReclaimSpace)?;
        if !search.is_exhausted {
            self.writes.count_stall(start, "a compaction to free space");
        }
        Ok(())
    }

    /// A job that has started since the search ended takes space only to give more back.
    fn is_hopeless(&self, search: &SpaceSearch) -> bool {
        search.is_exhausted && !self.background.is_at_work()
    }
}
