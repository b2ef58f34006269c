//! Changes that go to the manifest and not to the log: bulk loads, and keyspaces made or dropped.
//!
//! Invariant: such a change takes its place among the writes. Those before it are durable first,
//! so a crash leaves a prefix of the history, and transactions see it like any write.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::commit::Writer;
use super::core::Engine;
use crate::base::error::{Error, Result};
use crate::base::events::Deferral;
use crate::base::key::KeyRange;
use crate::base::writes::KeyspaceId;
use crate::compaction::Room;
use crate::tree::{KeyspaceRecord, KeyspaceRef, LiveTable, RunWriter, Settings};
use crate::version::{Edit, Version};

/// The most keyspaces that a store can have, beside its default one.
pub const MAX_KEYSPACES: usize = 65_536;
/// A load that writers keep overlapping flushes so many times beside them, and then stops them.
/// By then the memtable holds only what came during the last, short flush.
const MAX_OPEN_FLUSHES: usize = 3;

impl Engine {
    pub fn start_load(&self, keyspace: &KeyspaceRef) -> Result<RunWriter> {
        // So that earlier writes get an earlier stamp, by which a repair orders the tables.
        self.flush()?;
        let version = self.versions.version();
        let table_bytes = Room::measure(&self.versions).table_bytes;
        let sequence = self.versions.last_commit().next();
        Ok(self.versions.start_run(version.tree(keyspace)?, table_bytes, sequence))
    }

    /// Makes `tables` the newest run of `keyspace`, as if all their entries were written now.
    pub fn commit_load(&self, keyspace: &KeyspaceRef, tables: Vec<Arc<LiveTable>>) -> Result<()> {
        self.check_writable()?;
        let _deferral = Deferral::begin();
        let Some(range) = KeyRange::spanning(tables.iter().map(|table| &table.range)) else {
            return self.versions.view().version.tree(keyspace).and_then(|_| self.sync());
        };
        let bytes = tables.iter().map(|table| table.merge_bytes()).sum();
        self.catch_up(&mut self.flushing.lock(), bytes)?;
        // The load goes beneath the memtables, which is as good as above if they have none of its keys.
        let is_overlapped = || {
            self.versions.view().memtables().any(|memtable| {
                memtable.has_written_in(keyspace.id, &range, crate::base::sequence::Sequence::ZERO)
            })
        };
        for _ in (0..MAX_OPEN_FLUSHES).take_while(|_| is_overlapped()) {
            self.flush()?;
        }
        self.sync()?;
        let mut writing = self.lock_writer()?;
        if is_overlapped() {
            writing.flush()?;
        }
        self.versions.version().tree(keyspace)?;
        writing.edit(keyspace.id, &range, Edit::AddRun { keyspace: keyspace.id, tables })?;
        self.written_bytes.fetch_add(bytes, Relaxed);
        self.wake_merger();
        Ok(())
    }

    /// The keyspace of this name, which is made if need be. `adjust` is given its settings, or
    /// the default keyspace's for a new one.
    pub fn keyspace(
        &self,
        name: &str,
        adjust: impl Fn(Settings) -> Settings,
    ) -> Result<KeyspaceRef> {
        let find = |version: &Version| {
            let (keyspace, tree) = version.named(name)?;
            let settings = tree.keyspace.record.settings;
            (self.is_read_only() || adjust(settings) == settings).then_some(keyspace)
        };
        if let Some(keyspace) = find(&self.versions.version()) {
            return Ok(keyspace);
        }
        if self.is_read_only() {
            return Err(Error::invalid(format!(
                "there is no keyspace {name:?}, and the store is open read-only"
            )));
        }
        self.sync()?;
        let mut writing = self.lock_writer()?;
        let version = self.versions.version();
        match version.named(name) {
            Some((_, tree)) => {
                let mut record = tree.keyspace.record.clone();
                record.settings = adjust(record.settings);
                let committed = self
                    .prepare_to_write()
                    .and_then(|()| self.versions.commit(vec![Edit::SetKeyspace(record)]));
                committed.map_err(|error| writing.fail(error))?;
            }
            None => {
                let record = new_keyspace(&version, name, adjust)?;
                writing.edit(record.id, &KeyRange::ALL, Edit::SetKeyspace(record))?;
            }
        }
        let made = self.versions.version().named(name).map(|(keyspace, _)| keyspace);
        made.ok_or(Error::KeyspaceDropped { name: name.into() })
    }

    /// Says whether there was such a keyspace.
    pub fn drop_keyspace(&self, name: &str) -> Result<bool> {
        self.sync()?;
        let mut writing = self.lock_writer()?;
        let before = self.versions.version();
        let Some((keyspace, _)) = before.named(name) else { return Ok(false) };
        writing.edit(keyspace.id, &KeyRange::ALL, Edit::DropKeyspace(keyspace.id))?;
        drop(writing);
        if self.background.is_some() {
            self.trash.lock().push(before);
            self.wake_merger();
        }
        Ok(true)
    }

    /// Does what opening has put off, and moves a store of an older format to this one.
    pub(super) fn prepare_to_write(&self) -> Result<()> {
        self.versions.prepare_to_write()?;
        if self.versions.needs_upgrade() {
            self.flush_frozen()?;
        }
        Ok(())
    }
}

fn new_keyspace(
    version: &Version,
    name: &str,
    adjust: impl Fn(Settings) -> Settings,
) -> Result<KeyspaceRecord> {
    if version.totals().keyspaces > MAX_KEYSPACES as u64 {
        return Err(Error::invalid(format!("a store can have at most {MAX_KEYSPACES} keyspaces")));
    }
    let inherited = version.default_record().settings;
    Ok(KeyspaceRecord {
        id: version.next_keyspace(),
        name: name.into(),
        settings: adjust(inherited),
    })
}

impl Writer<'_> {
    /// Commits a change to the keys of `range`.
    fn edit(&mut self, keyspace: KeyspaceId, range: &KeyRange, edit: Edit) -> Result<()> {
        let engine = self.engine;
        engine.prepare_to_write().map_err(|error| self.fail(error))?;
        engine.sync_logs()?;
        let sequence = self.writer.memtable.sequence().next();
        self.writer.memtable.note_bulk_load(keyspace, range, sequence);
        let committed = engine.versions.commit(vec![edit, Edit::Commit(sequence)]);
        committed.map_err(|error| self.fail(error))?;
        self.writer.memtable.advance_to(sequence);
        engine.write_sets.record_range(sequence, keyspace, range);
        Ok(())
    }
}
