//! One keyspace's sorted runs at one time.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use bytes::Bytes;

use super::keyspace::KeyspaceInfo;
use super::live::{LiveTable, LiveValues, UsedValues};
use super::run::Run;
use crate::base::entry::{Record, Time};
use crate::base::error::Result;
use crate::base::sequence::Sequence;
use crate::base::stats::{PerThreadCounters, Stats};
use crate::base::writes::KeyspaceId;
use crate::blob::ValuePointer;
use crate::filter::FilterPolicy;
use crate::memtable::Wanted;
use crate::scan::{Scan, Source};
use crate::storage::FileGuard;
use crate::storage::{CachePriority, RandomAccessFile};
use crate::table::LoadedFilter;

/// A keyspace's runs, with what is often asked of them worked out once.
pub struct Tree {
    /// The id and the counters are the keyspace's, kept a few pointers closer to a lookup.
    pub id: KeyspaceId,
    pub counters: Arc<PerThreadCounters>,
    /// Newest first, and none empty.
    pub runs: Vec<Arc<Run>>,
    /// The one part that changes. Gathering the tables' filters here lets a lookup reach them
    /// all with one atomic load, while filter memory can still move under old snapshots.
    pub filters: ArcSwap<Filters>,
    pub keyspace: Arc<KeyspaceInfo>,
    /// The files that its tables point into, by number.
    pub values: BTreeMap<u64, UsedValues>,
    /// The bytes of its files.
    pub disk_bytes: u64,
    pub table_count: usize,
    /// The size of the largest table's file.
    pub largest_table_bytes: u64,
    /// The keys and prefixes in its tables' filters.
    pub filter_entries: u64,
    /// Whether any table has a filter that memory can hold in part.
    pub has_elastic_filters: bool,
    /// The highest sequence that any of its tables is stamped with.
    pub sequence: Sequence,
    weight: u64,
    /// The weight of the entries that newer runs hide, once it has been estimated.
    pub(super) hidden_by_runs: OnceLock<f64>,
}

/// What memory holds of the filters of a tree's tables.
#[derive(Default)]
pub struct Filters {
    /// In the order of the runs and their tables.
    pub by_run: Vec<Vec<Arc<LoadedFilter>>>,
    /// The memory that they take, range filters included.
    pub bytes: u64,
    /// Whether filter memory can move, so that counting misses is worth its cost.
    pub counts_misses: bool,
}

/// Where a table is in a tree.
#[derive(Clone, Copy, Debug)]
pub struct TablePosition {
    /// The index of its run.
    pub run: usize,
    /// Its index in that run.
    pub table: usize,
}

impl Tree {
    /// It cannot serve lookups until the filter budget has admitted it.
    pub fn new(keyspace: Arc<KeyspaceInfo>, mut runs: Vec<Arc<Run>>) -> Arc<Self> {
        runs.retain(|run| !run.tables.is_empty());
        let tables = || runs.iter().flat_map(|run| &run.tables);
        let mut values = BTreeMap::new();
        for used in tables().flat_map(|table| &table.values) {
            UsedValues::add_to(&mut values, &used.file, used.used_bytes);
        }

        let value_files = || values.values().map(|used| &used.file);
        let table_bytes: u64 = tables().map(|table| table.reader.file_size()).sum();
        let value_file_bytes: u64 = value_files().map(|file| file.values.file.size).sum();
        let value_record_bytes: u64 = value_files().map(|file| file.record_bytes()).sum();

        Arc::new(Self {
            id: keyspace.record.id,
            counters: keyspace.storage.counters().clone(),
            filters: ArcSwap::default(),
            disk_bytes: table_bytes + value_file_bytes,
            table_count: tables().count(),
            largest_table_bytes: runs
                .iter()
                .map(|run| run.largest_table_bytes())
                .max()
                .unwrap_or(0),
            filter_entries: tables().map(|table| table.filter_entries()).sum(),
            has_elastic_filters: tables().any(|table| table.has_elastic_filter()),
            sequence: tables().map(|table| table.sequence()).max().unwrap_or_default(),
            weight: Run::merge_bytes_of(&runs) + value_record_bytes,
            hidden_by_runs: OnceLock::new(),
            runs,
            keyspace,
            values,
        })
    }

    /// What keeping the tree costs: its blocks, its range deletions and its large values.
    pub fn weight(&self) -> u64 {
        self.weight
    }

    /// The keyspace's policy for the filters of new tables.
    pub fn policy(&self) -> &FilterPolicy {
        &self.keyspace.record.settings.policy
    }

    /// Estimates how many entries of all runs lie in the range of `table`. It is at least 1.
    pub fn entries_around(&self, table: &LiveTable) -> f64 {
        let entries: f64 = self.runs.iter().map(|run| run.entries_within(&table.range)).sum();
        entries.max(1.0)
    }

    pub fn with_runs(&self, runs: Vec<Arc<Run>>) -> Arc<Self> {
        Self::new(self.keyspace.clone(), runs)
    }

    /// The tree's runs, beneath a new one of `tables`.
    pub fn runs_beneath(&self, tables: Vec<Arc<LiveTable>>) -> Vec<Arc<Run>> {
        let mut runs = vec![Run::new(0, tables)];
        runs.extend_from_slice(&self.runs);
        runs
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> {
        self.runs.iter().flat_map(|run| &run.tables)
    }

    pub fn value_files(&self) -> impl Iterator<Item = &Arc<LiveValues>> {
        self.values.values().map(|used| &used.file)
    }

    /// Its tables, and then its files of values.
    pub fn files(&self) -> impl Iterator<Item = &RandomAccessFile> {
        let tables = self.tables().map(|table| &table.reader.file);
        tables.chain(self.value_files().map(|file| &file.values.file))
    }

    /// The guards of all its files.
    pub fn guards(&self) -> impl Iterator<Item = &FileGuard> {
        let tables = self.tables().map(|table| &table.guard);
        tables.chain(self.value_files().map(|file| &file.guard))
    }

    /// The value in `record`, unless it is deleted or expired. A large one is read if it is wanted.
    #[inline]
    pub fn value_in(
        &self,
        record: Option<Record>,
        wanted: Wanted,
        now: impl FnOnce() -> Time,
    ) -> Result<Option<Bytes>> {
        let Some(record) = record else { return Ok(None) };
        let follows_pointer = record.is_pointer() && wanted == Wanted::Value;
        let Some(body) = record.into_live_value(now) else { return Ok(None) };
        if follows_pointer {
            return Ok(Some(self.read_value(&body, CachePriority::Lookup)?));
        }
        Ok(Some(body))
    }

    /// Adds the runs that a scan must merge, newest first.
    pub fn add_sources(&self, scan: &Scan, sources: &mut Vec<Source>) {
        let tree_bytes = Run::merge_bytes_of(&self.runs);
        for run in &self.runs {
            if let Some(source) = run.source_unless_empty(scan, tree_bytes) {
                sources.push(source);
            }
        }
    }

    /// Reads the large value that an encoded pointer leads to.
    pub fn read_value(&self, pointer: &[u8], priority: CachePriority) -> Result<Bytes> {
        let (pointer, file) = self.resolve(pointer)?;
        file.values.get(pointer, priority)
    }

    /// Replaces each encoded pointer by the value that it leads to. All are read together.
    pub fn follow_together<'a>(&self, pointers: impl Iterator<Item = &'a mut Bytes>) -> Result<()> {
        let mut reads = Vec::new();
        for encoded in pointers {
            let (pointer, file) = self.resolve(encoded)?;
            reads.push((encoded, file.values.start_get(pointer)?));
        }

        for (encoded, finish_read) in reads {
            *encoded = finish_read()?;
        }
        Ok(())
    }

    /// Decodes a pointer, and finds the file that it leads into.
    pub fn resolve(&self, pointer: &[u8]) -> Result<(ValuePointer, &Arc<LiveValues>)> {
        let file_of = |number| self.values.get(&number).map(|used| &used.file);
        ValuePointer::resolve(pointer, file_of, self.keyspace.storage.path())
    }

    /// Shows lookups the filters that the tables hold now.
    pub(super) fn publish_filters(&self, counts_misses: bool) {
        let mut by_run = Vec::with_capacity(self.runs.len());
        for run in &self.runs {
            by_run.push(run.tables.iter().map(|table| table.reader.shared_filter()).collect());
        }
        let bytes = self.tables().map(|table| table.reader.filter_memory_bytes()).sum();
        self.filters.store(Arc::new(Filters { by_run, bytes, counts_misses }));
    }

    /// Adds what the tree holds to the sizes in `stats`.
    pub fn add_to(&self, stats: &mut Stats) {
        // Table by table, filter memory that is on the move could be counted twice.
        let filter_bytes = stats.filter_bytes + self.filters.load().bytes;
        for table in self.tables() {
            table.reader.add_sizes_to(stats);
            stats.index_bytes += table.sample_memory_bytes();
        }
        stats.filter_bytes = filter_bytes;

        stats.value_files += self.values.len() as u64;
        stats.value_file_bytes += self.value_files().map(|file| file.values.file.size).sum::<u64>();
        stats.sorted_runs = stats.sorted_runs.max(self.runs.len() as u64);
    }
}
