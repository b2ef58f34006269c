//! Keeps the store from filling its own disk.
//!
//! Invariant: new data is taken only while the disk has room to flush the memtables, to finish the
//! merges that have begun, and the reserve beyond that. Deletions and compaction use the reserve,
//! so a store that is full can still be opened, deleted from and shrunk.

use super::commit::Writer;
use super::core::Engine;
use super::health::{Health, Work};
use crate::base::error::{Error, Result, Shortage};
use crate::base::events::Deferral;
use crate::compaction::{Pace, Room};
use crate::storage::names::FileName;

/// The disk is asked about its room again after this much, since others write to it too.
const MAX_CREDIT_BYTES: u64 = 2 << 20;

impl Writer<'_> {
    /// Sees to it that the disk has room for `bytes` more, by flushing and compacting if need be.
    pub(super) fn make_room(&mut self, bytes: u64, only_deletes: bool) -> Result<()> {
        let engine = self.engine;
        loop {
            let room = Room::measure(&engine.versions);
            if let Some(spare) = room.beyond(room.kept_bytes() + bytes) {
                self.writer.credit_bytes = bytes + (spare / 2).min(MAX_CREDIT_BYTES);
                return Ok(());
            }
            self.writer.credit_bytes = 0;
            if only_deletes && room.beyond(room.kept_bytes() - room.unit_bytes + bytes).is_some() {
                return Ok(());
            }
            // A flush frees the log, and shows what its deletions have made garbage.
            let least_bytes = if only_deletes { room.table_bytes / 4 } else { 0 };
            if engine.versions.view().unflushed_bytes() > least_bytes && room.free_bytes >= 0 {
                engine.stall("a flush to make room", || self.flush())?;
            } else if !engine.reclaim()? && !engine.has_gained_room(&room) {
                let is_taken = only_deletes && room.beyond(bytes).is_some();
                return if is_taken { Ok(()) } else { Err(engine.no_room(&room)) };
            }
        }
    }
}

impl Engine {
    /// Fails unless there is room for `bytes` of tables that pass the memtable by.
    pub fn make_room_for_load(&self, bytes: u64) -> Result<()> {
        self.check_writable()?;
        let room = Room::measure(&self.versions);
        if room.beyond(room.kept_bytes() + bytes).is_some() {
            return Ok(());
        }
        let mut writing = self.lock_writer()?;
        writing.make_room(bytes, false).map_err(|error| writing.fail(error))
    }

    pub fn health(&self) -> Health {
        if let Err(error @ (Error::Forked | Error::Closed)) = self.check_writable() {
            return Health::Halted(error);
        }
        let _deferral = Deferral::begin();
        // Only another write would find out that these are over.
        let room = Room::measure(&self.versions);
        let is_roomy = room.beyond(room.kept_bytes() + room.table_bytes / 4).is_some();
        let is_over = |error: Error| match (error.shortage(), &error) {
            (Some(Shortage::Space), Error::Io { cause, .. }) => {
                is_roomy && cause.kind() == std::io::ErrorKind::StorageFull
            }
            (Some(Shortage::Descriptors), _) => {
                self.versions.dir.storage.dir().open(FileName::Manifest.text(), false).is_ok()
            }
            _ => true,
        };
        if self.condition.shortage(Work::Write).is_some_and(is_over) {
            self.condition.clear(Work::Write);
        }
        if self.condition.shortage(Work::Thread).is_some() {
            self.wake_merger();
        }
        match self.condition.health() {
            Health::Healthy if !is_roomy => Health::Short(self.no_room(&room)),
            health => health,
        }
    }

    /// Frees what can be freed without a flush. Says whether there was anything.
    fn reclaim(&self) -> Result<bool> {
        let start = std::time::Instant::now();
        let has_freed = self.empty_trash() || self.compact_step(Pace::Cramped)?;
        if has_freed {
            self.count_stall(start, "a compaction to make room");
        }
        Ok(has_freed)
    }

    /// Whether work in the background has freed something since `room` was measured. A flush or a
    /// step that is under way takes room before it gives more back, so it is waited for.
    fn has_gained_room(&self, room: &Room) -> bool {
        let _no_upkeep = (self.flushing.lock(), self.compactor.lock());
        Room::measure(&self.versions).free_bytes > room.free_bytes
    }

    fn no_room(&self, room: &Room) -> Error {
        room.shortage("add to", self.versions.dir.storage.path())
    }
}
