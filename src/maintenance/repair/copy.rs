//! Copies tables and logs entry by entry, and notes what cannot be read.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::order::into_runs;
use super::report::{Loss, Salvage};
use super::sources::Sources;
use crate::base::encoding::file_salt;
use crate::base::entry::Entry;
use crate::base::error::{Error, Result};
use crate::base::key::{End, KeyRange};
use crate::base::sequence::Sequence;
use crate::base::writes::{Batch, KeyspaceId};
use crate::blob::{ValueFile, ValueFileUse, ValuePointer};
use crate::layout::Listing;
use crate::memtable::Memtable;
use crate::scan::Scan;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StoreDir};
use crate::table::{LostRange, TableReader, salvage_without_index};
use crate::tree::{KeyspaceInfo, LiveTable, RunWriter, Tree};
use crate::version::{Version, open_file};
use crate::wal::{Ending, LogId, LogReader, Logged};

/// Whether `error` is something wrong with the store, and not a reason to try again otherwise.
pub fn is_loss(error: &Error) -> bool {
    !matches!(error, Error::NewerFormat { .. }) && error.shortage().is_none()
}

pub struct Repair<'a> {
    old: &'a Arc<KeyspaceStorage>,
    new: &'a Arc<StoreDir>,
    sources: &'a Sources,
    table_bytes: u64,
    /// Each keyspace of the new store, with its tables so far, oldest first.
    copies: BTreeMap<KeyspaceId, (Arc<KeyspaceInfo>, Vec<Arc<LiveTable>>)>,
    epoch: u64,
    losses: Vec<Loss>,
}

impl<'a> Repair<'a> {
    pub fn new(
        old: &'a Arc<KeyspaceStorage>,
        new: &'a Arc<StoreDir>,
        sources: &'a Sources,
        table_bytes: u64,
    ) -> Self {
        let copies = sources.keyspaces.iter().map(|(&id, keyspace)| {
            let mut record = keyspace.record.clone();
            record.settings.policy = old.known_filters().register(record.settings.policy);
            (id, (Arc::new(KeyspaceInfo { record, storage: new.storage.clone() }), Vec::new()))
        });
        Self {
            old,
            new,
            sources,
            table_bytes,
            copies: copies.collect(),
            epoch: 0,
            losses: Vec::new(),
        }
    }

    pub fn copy_tables(&mut self) -> Result<()> {
        for (&id, keyspace) in &self.sources.keyspaces {
            keyspace
                .tables
                .iter()
                .try_for_each(|(number, range)| self.copy_table(id, *number, range))?;
        }
        Ok(())
    }

    pub fn copy_logs(&mut self, listing: &Listing<'_>) -> Result<()> {
        let (mut start, mut previous_bytes) = (self.sources.log_start, u64::MAX);
        for number in
            [start.log].into_iter().chain(listing.logs().filter(move |&number| number > start.log))
        {
            let id = LogId { store: self.sources.store_id.unwrap_or(0), number };
            previous_bytes =
                self.copy_log(id, std::mem::take(&mut start.sealed_bytes), previous_bytes)?;
        }
        Ok(())
    }

    pub fn lose_everywhere(&mut self, cause: &Error) -> Result<()> {
        self.sources
            .keyspaces
            .keys()
            .try_for_each(|&id| self.lose(id, &KeyRange::ALL, cause.clone(), true))
    }

    pub fn finish(self) -> (Version, Salvage) {
        let tables = || self.copies.values().flat_map(|(_, tables)| tables);
        tables().for_each(|table| table.keep_files());
        let salvage =
            Salvage { entries: tables().map(|table| table.entries()).sum(), losses: self.losses };
        let next_keyspace = self.copies.keys().next_back().map_or(1, |last| last + 1);
        let trees = self
            .copies
            .into_values()
            .map(|(keyspace, tables)| Tree::new(keyspace, into_runs(tables), 0));
        (Version::new(trees.collect(), self.epoch, next_keyspace), salvage)
    }

    fn writer(&mut self, id: KeyspaceId) -> RunWriter {
        self.epoch += 1;
        RunWriter::new(self.new, &self.copies[&id].0, self.table_bytes, self.epoch)
    }

    fn add(&mut self, id: KeyspaceId, tables: Vec<Arc<LiveTable>>) {
        self.copies.entry(id).and_modify(|(_, copies)| copies.extend(tables));
    }

    fn copy_table(&mut self, id: KeyspaceId, number: u64, range: &KeyRange) -> Result<()> {
        let (old, store_id) = (self.old, self.sources.store_id);
        let (open, salt) =
            (|| open_file(old, FileName::Table(number)), store_id.map(|id| file_salt(id, number)));
        let reader = open().and_then(TableReader::open).and_then(|reader| match salt {
            Some(salt) => reader.require_salt(salt).map(|()| reader),
            None => Ok(reader),
        });
        let deletions = reader.iter().flat_map(|reader| reader.range_deletions());
        let mut writer =
            self.writer(id).with_deletions(deletions.map(|deleted| deleted.intersection(range)));
        let uses = reader.iter().flat_map(|reader| reader.value_files().unwrap_or_default());
        let mut values = Values {
            old,
            store_id,
            files: uses.map(|used| (used.number, ValueFile::new(old, &used))).collect(),
        };
        let mut lost_values = Vec::new();
        let mut keep = |entry: Entry<'_>| {
            // Only a forged checksum can bring a key out of order this far.
            if !range.contains(entry.key) || writer.check(entry.key, &[]).is_err() {
                return Ok(());
            }
            if !entry.kind.is_pointer() {
                return writer.add(entry);
            }
            let Err(cause) = values.copy(entry, &mut writer)? else { return Ok(()) };
            // Better missing than back at an older value.
            lost_values.push((KeyRange::from_bounds::<&[u8]>(&(entry.key..=entry.key)), cause));
            writer.add(Entry::tombstone(entry.key))
        };
        let lost = match reader {
            Ok(reader) => reader.salvage(keep)?,
            Err(cause) => {
                if let (Ok(file), Some(salt)) = (open(), salt) {
                    salvage_without_index(&file, salt, &mut keep)?;
                }
                vec![LostRange { keys: KeyRange::ALL, cause }]
            }
        };
        lost.into_iter().try_for_each(|LostRange { keys, cause }| {
            self.lose(id, &keys.intersection(range), cause, true)
        })?;
        lost_values.into_iter().try_for_each(|(key, cause)| self.lose(id, &key, cause, false))?;
        writer.finish(&End::Open).map(|tables| self.add(id, tables))
    }

    /// Returns how much of the log could be read.
    fn copy_log(&mut self, id: LogId, sealed_bytes: u64, previous_bytes: u64) -> Result<u64> {
        let (path, memtable) = (
            self.old.dir().path_of(FileName::Log(id.number).text()),
            Memtable::new(self.table_bytes as usize, Sequence::ZERO),
        );
        let (mut cause, mut position) = (None, 0);
        let replayed = LogReader::open(self.old.dir(), id.number).and_then(|mut reader| {
            if !reader.follows_on(previous_bytes)? {
                cause =
                    Some(Error::damaged(&path, 0, "the end of the log before this one is missing"));
            }
            loop {
                let ending = reader.replay(id, sealed_bytes, |logged| match logged {
                    Logged::Batch(batch) => {
                        memtable.apply(Batch::parse(batch)?, memtable.sequence().next());
                        Ok(())
                    }
                    Logged::Keyspace(_) => Ok(()),
                });
                position = reader.position();
                let goes_on = !matches!(ending, Ok(Ending::Whole)) && reader.skip_damage(id)?;
                let gap =
                    goes_on.then(|| Error::damaged(&path, position, "a record cannot be read"));
                cause = cause.take().or(ending.err()).or(gap);
                if !goes_on {
                    return Ok(());
                }
            }
        });
        for &id in self.sources.keyspaces.keys() {
            let written = self.writer(id).write_memtables(memtable.source(
                id,
                &memtable.now(),
                &Scan::BACKGROUND,
            ))?;
            self.add(id, written);
        }
        // A log is in the order of time, so what it has lost could be about any key.
        let cause = cause.or(replayed.err().map(|error| error.or_missing(&path)));
        cause.map_or(Ok(()), |cause| self.lose_everywhere(&cause)).map(|()| position)
    }

    /// Notes a loss from something that is newer than all copies so far, which it may `uncover`.
    fn lose(
        &mut self,
        id: KeyspaceId,
        range: &KeyRange,
        cause: Error,
        uncovers: bool,
    ) -> Result<()> {
        if !is_loss(&cause) {
            return Err(cause);
        }
        let (keyspace, tables) = &self.copies[&id];
        let may_be_older = uncovers && tables.iter().any(|table| table.range.overlaps(range));
        let end = if let End::Before(end) = &range.end { Some(end.clone()) } else { None };
        let loss = Loss {
            keyspace: keyspace.record.name.to_string(),
            start: range.start.clone(),
            end,
            may_be_older,
            cause,
        };
        match self.losses.last_mut() {
            _ if range.is_empty() => {}
            // Neighbouring blocks make one loss.
            Some(last)
                if (&last.keyspace, last.end.as_ref(), last.may_be_older)
                    == (&loss.keyspace, Some(&loss.start), may_be_older) =>
            {
                last.end = loss.end
            }
            _ => self.losses.push(loss),
        }
        Ok(())
    }
}

/// The files that one table points into.
struct Values<'a> {
    old: &'a Arc<KeyspaceStorage>,
    store_id: Option<u64>,
    files: HashMap<u64, ValueFile>,
}

impl Values<'_> {
    /// The inner error says why the value is lost.
    fn copy(&mut self, entry: Entry<'_>, writer: &mut RunWriter) -> Result<Result<()>> {
        let path = self.old.path();
        match ValuePointer::resolve(entry.body(), |number| self.file(number), path) {
            Ok((pointer, file)) => writer.add_moved(entry, file, pointer),
            Err(error) => Ok(Err(error)),
        }
    }

    /// A table that has lost its description has lost its list of files too.
    fn file(&mut self, number: u64) -> Option<&ValueFile> {
        if !self.files.contains_key(&number) {
            let salt = file_salt(self.store_id?, number);
            let file_bytes =
                open_file(self.old, FileName::Values(number)).map_or(0, |file| file.size);
            self.files.insert(
                number,
                ValueFile::new(self.old, &ValueFileUse { number, salt, file_bytes, used_bytes: 0 }),
            );
        }
        self.files.get(&number)
    }
}
