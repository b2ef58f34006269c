//! Writes sorted entries and range deletions as the tables of one run.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use super::value_sink::{ValueSink, stored_use};
use crate::base::entry::{Entry, Kind};
use crate::base::error::Result;
use crate::base::key::{End, KeyRange, check_sizes};
use crate::base::sequence::Sequence;
use crate::blob::{ValueFile, ValueFileUse, ValuePointer};
use crate::scan::{Merge, Scan, Source};
use crate::storage::RandomAccessFile;
use crate::storage::names::FileName;
use crate::storage::{FileGuard, StoreDir};
use crate::table::{FilterBits, Lineage, Placement, TableBuilder};
use crate::tree::budget::BitAllocator;
use crate::tree::keyspace::KeyspaceInfo;
use crate::tree::live::{LiveTable, LiveValues};
use crate::tree::run::Run;
use crate::tree::samples::Sampler;

/// Its files are removed again unless they are put into a version, or marked as wanted.
pub struct RunWriter {
    dir: Arc<StoreDir>,
    keyspace: Arc<KeyspaceInfo>,
    /// A table is finished when it has about this many bytes.
    table_bytes: u64,
    sequence: Sequence,
    /// Without one, every table gets the policy's bits per key.
    allocator: Option<BitAllocator>,
    newer_runs: Vec<Arc<Run>>,
    /// If these are given, a range deletion that hides nothing in them is left out.
    older_runs: Option<Vec<Arc<Run>>>,
    /// The range deletions that are not yet written, in order.
    deletions: VecDeque<KeyRange>,
    open: Option<OpenTable>,
    finished: Vec<Arc<LiveTable>>,
}

struct OpenTable {
    builder: TableBuilder,
    guard: FileGuard,
    sampler: Sampler,
    values: ValueSink,
}

impl OpenTable {
    fn add_pointer(&mut self, entry: Entry<'_>, pointer: ValuePointer) -> Result<()> {
        let mut payload = Vec::new();
        if let Some(expiry) = entry.expiry() {
            payload.extend(expiry.to_le_bytes());
        }
        pointer.encode(&mut payload);

        let kind = if entry.kind.expires() { Kind::ExpiringPointer } else { Kind::Pointer };
        let entry = Entry { key: entry.key, kind, payload: &payload };
        self.sampler.add(entry, pointer.stored_bytes);
        self.builder.add(entry)
    }
}

impl RunWriter {
    pub fn new(
        dir: &Arc<StoreDir>,
        keyspace: &Arc<KeyspaceInfo>,
        table_bytes: u64,
        sequence: Sequence,
    ) -> Self {
        Self {
            dir: dir.clone(),
            keyspace: keyspace.clone(),
            table_bytes,
            sequence,
            allocator: None,
            newer_runs: Vec::new(),
            older_runs: None,
            deletions: VecDeque::new(),
            open: None,
            finished: Vec::new(),
        }
    }

    pub fn with_allocator(self, allocator: BitAllocator) -> Self {
        Self { allocator: Some(allocator), ..self }
    }

    /// Names the runs that will stay above and beneath this one.
    pub fn between(self, newer: &[Arc<Run>], older: &[Arc<Run>]) -> Self {
        Self { newer_runs: newer.to_vec(), older_runs: Some(older.to_vec()), ..self }
    }

    /// Gives the run range deletions, which hide older runs' entries but none of its own.
    pub fn with_deletions(self, deletions: impl IntoIterator<Item = KeyRange>) -> Self {
        Self { deletions: KeyRange::union(deletions).into(), ..self }
    }

    /// What merging the tables that are finished would cost.
    pub fn finished_bytes(&self) -> u64 {
        self.finished.iter().map(|table| table.merge_bytes()).sum()
    }

    /// Changes the size at which a table is full.
    pub fn set_table_bytes(&mut self, table_bytes: u64) {
        self.table_bytes = table_bytes;
    }

    /// Whether a user's entry is within the limits and above every key so far.
    #[inline]
    pub fn check(&self, key: &[u8], value: &[u8]) -> Result<()> {
        match &self.open {
            Some(open) => open.builder.validate_next(key, value),
            None => check_sizes(key, value),
        }
    }

    /// Whether adding `entry`, as it is, would start another table.
    #[inline]
    pub fn is_full_for(&self, entry: Entry<'_>) -> bool {
        self.open.as_ref().is_some_and(|open| open.builder.is_full_for(entry, self.table_bytes))
    }

    /// Adds an entry that holds no pointer, and whose key is above every key so far.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        let is_large = entry.body().len() >= self.keyspace.record.settings.large_value_bytes.max(1);
        if is_large {
            let table = self.table_for(entry.without_value())?;
            let pointer = table.values.store(entry.body())?;
            return table.add_pointer(entry, pointer);
        }

        let table = self.table_for(entry)?;
        table.sampler.add(entry, 0);
        table.builder.add(entry)
    }

    /// Adds an entry whose value stays where `pointer` says.
    pub fn add_kept(
        &mut self,
        entry: Entry<'_>,
        file: &Arc<LiveValues>,
        pointer: ValuePointer,
    ) -> Result<()> {
        let table = self.table_for(entry)?;
        table.values.keep(file, pointer);
        table.add_pointer(entry, pointer)
    }

    /// Adds an entry whose value is copied from where `pointer` says. The inner error says why it
    /// could not be read, and then another entry for the key must be added instead.
    pub fn add_moved(
        &mut self,
        entry: Entry<'_>,
        file: &ValueFile,
        pointer: ValuePointer,
    ) -> Result<Result<()>> {
        let table = self.table_for(entry)?;
        match table.values.copy(file, pointer)? {
            Ok(pointer) => table.add_pointer(entry, pointer)?,
            Err(unreadable) => return Ok(Err(unreadable)),
        }
        Ok(Ok(()))
    }

    /// Adds a table as it is, which is above every key so far. Deletions within it are dropped.
    pub fn add_table(&mut self, table: &Arc<LiveTable>) -> Result<()> {
        self.finish_table(&End::Before(table.range.start.clone()))?;
        self.take_deletions(&table.range.end);
        self.finished.push(table.clone());
        Ok(())
    }

    /// Writes the merge of `sources`, which are memtables, newest first.
    pub fn write_memtables(
        self,
        sources: impl IntoIterator<Item = Source>,
    ) -> Result<Vec<Arc<LiveTable>>> {
        let sources = Vec::from_iter(sources);
        let deletions = sources.iter().flat_map(|source| source.deletions.ranges());
        let mut writer = self.with_deletions(deletions);

        let mut merge = Merge::start(&Scan::BACKGROUND, sources)?;
        while let Some(entry) = merge.entry() {
            writer.add(entry)?;
            merge.advance()?;
        }
        writer.finish(&End::Open)
    }

    /// Returns the tables, with the deletions that come before `end`.
    pub fn finish(mut self, end: &End) -> Result<Vec<Arc<LiveTable>>> {
        self.finish_table(end)?;
        Ok(self.finished)
    }

    /// The table that `entry` goes into.
    #[inline]
    fn table_for(&mut self, entry: Entry<'_>) -> Result<&mut OpenTable> {
        if self.is_full_for(entry) {
            self.finish_table(&End::Before(Bytes::copy_from_slice(entry.key)))?;
        }
        match self.open {
            Some(ref mut table) => Ok(table),
            None => {
                let table = self.create_table()?;
                Ok(self.open.insert(table))
            }
        }
    }

    #[cold]
    fn create_table(&self) -> Result<OpenTable> {
        let (file, guard) = self.dir.create(FileName::Table)?;
        let settings = self.keyspace.record.settings;
        let policy = self.dir.storage.known_filters().register(settings.policy);
        let builder =
            TableBuilder::create(file, self.dir.salt(guard.number), policy, settings.compression);
        let values = ValueSink::new(&self.dir, &self.keyspace, self.table_bytes);
        Ok(OpenTable { builder, guard, sampler: Sampler::default(), values })
    }

    /// Finishes the open table with the deletions that come before `end`, if there is either.
    #[cold]
    fn finish_table(&mut self, end: &End) -> Result<()> {
        let mut deletions = self.take_deletions(end);
        self.drop_needless(&mut deletions)?;
        let OpenTable { builder, guard, sampler, values } = match self.open.take() {
            Some(table) => table,
            None if deletions.is_empty() => return Ok(()),
            None => self.create_table()?,
        };

        let entry_range = builder.key_range();
        let range =
            KeyRange::spanning(entry_range.iter().chain(&deletions)).unwrap_or(KeyRange::ALL);
        let bits = self.filter_bits(&builder, &range);
        let values = values.finish()?;
        let placement = Placement {
            lineage: self.lineage(&range),
            file_id: guard.id,
            keyspace: self.keyspace.record.encode(),
            samples: sampler.finish(),
            value_files: ValueFileUse::encode_all(values.values().map(stored_use)),
        };
        builder.finish(&deletions, bits, placement)?;
        // There can be very many, and the table is about to read its own copy.
        drop(deletions);

        let file = RandomAccessFile::open(&self.keyspace.storage, guard.name.text())?;
        self.keyspace.storage.local_counters().table_bytes_written.add(file.size);
        let salt = self.dir.salt(guard.number);
        let find_values = |used: &ValueFileUse| Some(values.get(&used.number)?.file.clone());
        self.finished.push(LiveTable::open(file, salt, guard, find_values)?);
        Ok(())
    }

    fn filter_bits(&mut self, builder: &TableBuilder, range: &KeyRange) -> FilterBits {
        match &mut self.allocator {
            Some(allocator) => allocator.grant(range, builder.entries(), builder.filter_entries()),
            None => FilterBits::exactly(self.keyspace.record.settings.policy.bits_per_key),
        }
    }

    /// Where a new table of `range` stands among the store's tables.
    fn lineage(&self, range: &KeyRange) -> Lineage {
        let newer_tables = self.newer_runs.iter().flat_map(|run| run.overlapping_tables(range));
        let shadowed_by = newer_tables.map(|table| table.number()).collect();
        Lineage { sequence: self.sequence, shadowed_by }
    }

    /// Removes the deletions that hide nothing in the older runs, if those are known.
    fn drop_needless(&self, deletions: &mut Vec<KeyRange>) -> Result<()> {
        let Some(older_runs) = &self.older_runs else { return Ok(()) };
        let mut kept = 0;
        for index in 0..deletions.len() {
            if any_has_entry_in(older_runs, &deletions[index])? {
                deletions.swap(kept, index);
                kept += 1;
            }
        }
        deletions.truncate(kept);
        Ok(())
    }

    /// Takes the deletions that come before `end`. One that reaches beyond it is cut in two.
    fn take_deletions(&mut self, end: &End) -> Vec<KeyRange> {
        let count = self.deletions.partition_point(|range| end.is_after(&range.start));
        let mut taken: Vec<_> = if count == self.deletions.len() {
            // This takes the memory with them, and copies nothing.
            std::mem::take(&mut self.deletions).into()
        } else {
            self.deletions.drain(..count).collect()
        };

        if let Some(last) = taken.last_mut()
            && let End::Before(cut) = end
            && last.end > *end
        {
            self.deletions.push_front(KeyRange { start: cut.clone(), end: last.end.clone() });
            last.end = end.clone();
        }
        taken
    }
}

fn any_has_entry_in(runs: &[Arc<Run>], range: &KeyRange) -> Result<bool> {
    for run in runs {
        if run.has_entry_in(range)? {
            return Ok(true);
        }
    }
    Ok(false)
}
