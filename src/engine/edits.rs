//! Changes that go to the manifest and not to the log: bulk loads, and keyspaces made or dropped.
//!
//! Invariant: such a change takes its place among the writes. Those before it are durable first,
//! so a crash leaves a prefix of the history, and transactions see it like any write.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::commit::Writer;
use super::core::Engine;
use super::health::Work;
use crate::base::error::{Error, Result};
use crate::base::events::Deferral;
use crate::base::key::KeyRange;
use crate::compaction::Room;
use crate::tree::{
    KeyspaceInfo, KeyspaceRecord, KeyspaceRef, LiveTable, RunWriter, Settings, Tree,
};
use crate::version::Version;

/// The most keyspaces that a store can have, beside its default one.
pub const MAX_KEYSPACES: usize = 65_536;
/// A load that writers keep overlapping flushes so many times beside them, and then stops them.
/// By then the memtable holds only what came during the last, short flush.
const MAX_OPEN_FLUSHES: usize = 3;

impl Engine {
    pub fn start_load(&self, keyspace: &KeyspaceRef) -> Result<RunWriter> {
        // So that earlier writes get an earlier epoch, by which a repair orders the tables.
        self.freeze()?;
        let (view, table_bytes) =
            (self.versions.view().clone(), Room::measure(&self.versions).table_bytes);
        Ok(self.versions.start_run(
            view.version.tree(keyspace)?,
            table_bytes,
            1 + u64::from(view.frozen.is_some()),
        ))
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
        writing.edit(keyspace, &range, |version| {
            let tree = version.tree(keyspace)?;
            version.set(Tree::new(
                tree.keyspace.clone(),
                tree.runs_beneath(tables),
                tree.loads + 1,
            ));
            Ok(())
        })?;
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
        let mut made = None;
        let installed = self.versions.install(None, |version| {
            let tree = match version.named(name) {
                Some((_, tree)) => {
                    let mut keyspace = KeyspaceInfo::clone(&tree.keyspace);
                    keyspace.record.settings = adjust(keyspace.record.settings);
                    Tree::new(Arc::new(keyspace), tree.runs.clone(), tree.loads)
                }
                None => self.new_tree(version, name, &adjust)?,
            };
            version.set(tree);
            made = version.named(name).map(|(keyspace, _)| keyspace);
            Ok(())
        });
        installed.map_err(|error| self.condition.fail(Work::Write, error))?;
        made.ok_or(Error::KeyspaceDropped { name: name.into() })
    }

    /// Says whether there was such a keyspace.
    pub fn drop_keyspace(&self, name: &str) -> Result<bool> {
        self.sync()?;
        let mut writing = self.lock_writer()?;
        let before = self.versions.version();
        let Some((keyspace, _)) = before.named(name) else { return Ok(false) };
        writing.edit(&keyspace, &KeyRange::ALL, |version| {
            version.remove(&keyspace);
            Ok(())
        })?;
        drop(writing);
        if self.background.is_some() {
            self.trash.lock().push(before);
            self.wake_merger();
        }
        Ok(true)
    }

    fn new_tree(
        &self,
        version: &mut Version,
        name: &str,
        adjust: impl Fn(Settings) -> Settings,
    ) -> Result<Arc<Tree>> {
        if version.trees().count() > MAX_KEYSPACES {
            return Err(Error::invalid(format!(
                "a store can have at most {MAX_KEYSPACES} keyspaces"
            )));
        }
        let inherited = version.at(0).map(|tree| tree.keyspace.record.settings).unwrap_or_default();
        let record = KeyspaceRecord {
            id: version.next_keyspace,
            name: name.into(),
            settings: adjust(inherited),
        };
        (version.next_keyspace, version.epoch) = (record.id + 1, version.epoch + 1);
        let keyspace =
            KeyspaceInfo { record, storage: self.versions.dir.storage.with_own_counters() };
        Ok(Tree::new(Arc::new(keyspace), Vec::new(), 0))
    }
}

impl Writer<'_> {
    /// Commits a change to the keys of `range`.
    fn edit(
        &mut self,
        keyspace: &KeyspaceRef,
        range: &KeyRange,
        edit: impl FnOnce(&mut Version) -> Result<()>,
    ) -> Result<()> {
        let engine = self.engine;
        engine.sync_logs()?;
        let sequence = self.writer.memtable.sequence().next();
        self.writer.memtable.note_bulk_load(keyspace.id, range, sequence);
        let installed =
            engine.versions.install(None, |version| edit(version).map(|()| version.epoch += 1));
        installed.map_err(|error| self.fail(error))?;
        self.writer.memtable.skip_sequence();
        engine.write_sets.record_range(sequence, keyspace.id, range);
        Ok(())
    }
}
