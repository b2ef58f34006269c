//! Builds the new store from the old one's tables and logs, oldest first, and notes what is lost.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::log_salvage::LogSalvager;
use super::order::into_runs;
use super::report::{Loss, Salvage};
use super::sources::{SourceTable, Sources};
use super::table_salvage::salvage_table;
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::memtable::Memtable;
use crate::scan::Scan;
use crate::storage::{KeyspaceStorage, StoreDir};
use crate::table::LostRange;
use crate::tree::{KeyspaceInfo, LiveTable, RunWriter, Tree};
use crate::version::Version;
use crate::version::open::Listing;
use crate::wal::LogId;

/// Whether `error` is something wrong with the store, and not a reason to try again otherwise.
pub fn is_loss(error: &Error) -> bool {
    !matches!(error, Error::NewerFormat { .. }) && error.shortage().is_none()
}

pub struct Repair<'a> {
    old: &'a Arc<KeyspaceStorage>,
    new: &'a Arc<StoreDir>,
    sources: &'a Sources,
    table_bytes: u64,
    copies: BTreeMap<KeyspaceId, KeyspaceCopy>,
    /// The new store's last commit. Each table or log that is copied counts as one.
    sequence: Sequence,
    losses: Vec<Loss>,
}

/// A keyspace of the new store.
struct KeyspaceCopy {
    keyspace: Arc<KeyspaceInfo>,
    /// Oldest first.
    tables: Vec<Arc<LiveTable>>,
}

impl<'a> Repair<'a> {
    pub fn new(
        old: &'a Arc<KeyspaceStorage>,
        new: &'a Arc<StoreDir>,
        sources: &'a Sources,
        table_bytes: u64,
    ) -> Self {
        let mut copies = BTreeMap::new();
        for (&id, source) in &sources.keyspaces {
            let mut record = source.record.clone();
            // The new storage does not know the code of a custom filter, so the policy carries it.
            record.settings.policy = old.known_filters().register(record.settings.policy);
            let keyspace = Arc::new(KeyspaceInfo { record, storage: new.storage.clone() });
            copies.insert(id, KeyspaceCopy { keyspace, tables: Vec::new() });
        }
        Self {
            old,
            new,
            sources,
            table_bytes,
            copies,
            sequence: Sequence::ZERO,
            losses: Vec::new(),
        }
    }

    pub fn copy_tables(&mut self) -> Result<()> {
        for (&id, keyspace) in &self.sources.keyspaces {
            for table in &keyspace.tables {
                self.copy_table(id, table)?;
            }
        }
        Ok(())
    }

    pub fn copy_logs(&mut self, listing: &Listing<'_>) -> Result<()> {
        let start = self.sources.log_start;
        let store = self.sources.store_id.unwrap_or_default();
        let mut salvager = LogSalvager::new(self.old.dir(), self.sources.sequence);

        // The first log is tried even if it is not there, since that is a loss.
        let later_logs = listing.logs().filter(|&number| number > start.log);
        for number in [start.log].into_iter().chain(later_logs) {
            let sealed_bytes = if number == start.log { start.sealed_bytes } else { 0 };
            let memtable = Memtable::new(self.table_bytes as usize, Sequence::ZERO);
            let loss = salvager.salvage(LogId { store, number }, sealed_bytes, &memtable);
            self.copy_memtable(&memtable)?;

            // A log is in the order of time, so what it has lost could be about any key.
            if let Some(cause) = loss {
                self.lose_everywhere(&cause)?;
            }
        }
        Ok(())
    }

    pub fn lose_everywhere(&mut self, cause: &Error) -> Result<()> {
        for &id in self.sources.keyspaces.keys() {
            self.lose_entries(id, LostRange { keys: KeyRange::ALL, cause: cause.clone() })?;
        }
        Ok(())
    }

    /// The new store's version, whose files now stay, and the report.
    pub fn finish(self) -> (Version, Salvage) {
        let last_id = *self.copies.keys().next_back().unwrap_or(&DEFAULT_KEYSPACE);
        let mut salvage = Salvage { entries: 0, losses: self.losses };
        let mut trees = Vec::new();
        for copy in self.copies.into_values() {
            for table in &copy.tables {
                table.keep_files();
                salvage.entries += table.entries();
            }
            trees.push(Tree::new(copy.keyspace, into_runs(copy.tables)));
        }
        (Version::new(trees, self.sequence, last_id.next()), salvage)
    }

    fn copy_table(&mut self, id: KeyspaceId, source: &SourceTable) -> Result<()> {
        self.sequence = self.sequence.next();
        let salvaged = salvage_table(self.old, self.sources.store_id, source, self.writer(id))?;
        for lost in salvaged.lost_entries {
            self.lose_entries(id, lost)?;
        }
        for lost in salvaged.lost_values {
            let loss = self.describe(id, lost)?;
            self.report(loss);
        }
        self.add(id, salvaged.tables);
        Ok(())
    }

    fn copy_memtable(&mut self, memtable: &Memtable) -> Result<()> {
        self.sequence = self.sequence.next();
        for &id in self.sources.keyspaces.keys() {
            let source = memtable.source(id, &memtable.now(), &Scan::BACKGROUND);
            let tables = self.writer(id).write_memtables(source)?;
            self.add(id, tables);
        }
        Ok(())
    }

    fn writer(&self, id: KeyspaceId) -> RunWriter {
        RunWriter::new(self.new, &self.copies[&id].keyspace, self.table_bytes, self.sequence)
    }

    fn add(&mut self, id: KeyspaceId, tables: Vec<Arc<LiveTable>>) {
        if let Some(copy) = self.copies.get_mut(&id) {
            copy.tables.extend(tables);
        }
    }

    /// Notes a loss from something that is newer than all copies so far, which it may uncover.
    fn lose_entries(&mut self, id: KeyspaceId, lost: LostRange) -> Result<()> {
        let is_empty = lost.keys.is_empty();
        let older_tables = &self.copies[&id].tables;
        let may_be_older = older_tables.iter().any(|table| table.range.overlaps(&lost.keys));

        let loss = self.describe(id, lost)?;
        if !is_empty {
            self.report(Loss { may_be_older, ..loss });
        }
        Ok(())
    }

    /// Fails with the cause, if that says nothing against the store.
    fn describe(&self, id: KeyspaceId, lost: LostRange) -> Result<Loss> {
        if !is_loss(&lost.cause) {
            return Err(lost.cause);
        }
        Ok(Loss {
            keyspace: self.copies[&id].keyspace.record.name.to_string(),
            end: lost.keys.end.key().map(Bytes::copy_from_slice),
            start: lost.keys.start,
            may_be_older: false,
            cause: lost.cause,
        })
    }

    fn report(&mut self, loss: Loss) {
        // Neighbouring blocks make one loss.
        if let Some(last) = self.losses.last_mut()
            && last.keyspace == loss.keyspace
            && last.end.as_ref() == Some(&loss.start)
            && last.may_be_older == loss.may_be_older
        {
            last.end = loss.end;
        } else {
            self.losses.push(loss);
        }
    }
}
