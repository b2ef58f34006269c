//! Reads a single table.

use std::fmt;
use std::ops::RangeBounds;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::options::TableOptions;
use crate::base::clock::system_time;
use crate::base::entry::Record;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::stats::Stats;
use crate::blob::{ValueFile, ValuePointer};
use crate::filter::KeyHash;
use crate::fs::{Dir, Fs, RealFs};
use crate::scan::{Deletions, Iter, Origin, Scan, Source};
use crate::storage::{
    CachePriority, KeyspaceStorage, RandomAccessFile, ReadPurpose, StorageOptions,
};
use crate::table::inspect::info::TableInfo;
use crate::table::read::cursor::TableCursor;
use crate::table::read::reader::TableReader;

impl TableOptions {
    /// Opens a table, and loads its index and its filters.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Table> {
        self.open_on(Arc::new(RealFs), path.as_ref())
    }

    pub(crate) fn open_on(&self, fs: Arc<dyn Fs>, path: &Path) -> Result<Table> {
        let (dir, name) = Dir::of_file(&*fs, path)?;
        let storage_options = StorageOptions {
            cache_bytes: self.cache_bytes,
            cache_admission: true,
            ..StorageOptions::default()
        };
        let storage = KeyspaceStorage::new(dir, storage_options);
        storage.known_filters().register(self.filter);

        let reader = TableReader::open(RandomAccessFile::open(&storage, name)?)?;
        load_filters(&reader)?;

        let uses = reader.value_files()?;
        let value_files = uses.iter().map(|used| ValueFile::new(&storage, used)).collect();
        Ok(Table { reader: Arc::new(reader), value_files })
    }
}

/// With no budget to share, a table gets the bits per key that it was written for.
fn load_filters(reader: &TableReader) -> Result<()> {
    if let Some(header) = reader.filter_header() {
        let bytes = header.share_bytes(header.budgeted_bits);
        reader.resize_filter(bytes, ReadPurpose::FilterLoad)?;
    }
    reader.load_range_filter(ReadPurpose::FilterLoad)
}

/// An open table, cheap to clone and to share between threads.
///
/// A store's table can be opened too. Its deleted and expired keys read as absent, and its
/// large values come from the files beside it.
#[derive(Clone)]
pub struct Table {
    pub(super) reader: Arc<TableReader>,
    /// The files beside a store's table that hold its large values.
    value_files: Arc<[ValueFile]>,
}

impl Table {
    /// Opens a table with the default [`TableOptions`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        TableOptions::default().open(path)
    }

    /// The value under `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        let Some(record) = self.find(key.as_ref())? else { return Ok(None) };
        let is_pointer = record.is_pointer();
        let Some(value) = live_value(record) else { return Ok(None) };
        if is_pointer {
            return Ok(Some(self.read_large_value(&value, CachePriority::Lookup)?));
        }
        Ok(Some(value))
    }

    /// Whether there is a value under `key`.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        let Some(record) = self.find(key.as_ref())? else { return Ok(false) };
        Ok(live_value(record).is_some())
    }

    /// All entries.
    pub fn iter(&self) -> Iter {
        self.scan(Scan::range(KeyRange::ALL))
    }

    /// The entries whose keys lie in `range`.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Iter {
        self.scan(Scan::range(KeyRange::from_bounds(&range)))
    }

    /// The entries whose keys start with `prefix`.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.scan(Scan::prefix(prefix.as_ref()))
    }

    /// The table's size, contents and filter.
    pub fn info(&self) -> TableInfo {
        self.reader.info()
    }

    /// The reads made and avoided since the table was opened, and the memory that it takes.
    pub fn stats(&self) -> Stats {
        let mut stats = self.reader.file.storage.stats();
        self.reader.add_sizes_to(&mut stats);
        stats
    }

    /// Reads the whole table, and fails with the first damage that it finds.
    pub fn verify(&self) -> Result<()> {
        match self.reader.find_damage().into_iter().next() {
            Some(first_damage) => Err(first_damage),
            None => Ok(()),
        }
    }

    #[inline]
    fn find(&self, key: &[u8]) -> Result<Option<Record>> {
        let reader = &self.reader;
        let Some(bounds) = &reader.properties().key_bounds else { return Ok(None) };
        if !bounds.contains(key) {
            return Ok(None);
        }

        let hash = KeyHash::of(key);
        let answer = reader.filter().ask_counted(key, hash, reader.counters());
        reader.get(key, hash, answer)
    }

    fn read_large_value(&self, pointer: &[u8], priority: CachePriority) -> Result<Bytes> {
        let file_of = |number| self.value_files.iter().find(|file| file.number == number);
        let (pointer, file) = ValuePointer::resolve(pointer, file_of, self.reader.path())?;
        file.get(pointer, priority)
    }

    fn scan(&self, scan: Scan) -> Iter {
        Iter::new(scan, system_time(), self.clone())
    }
}

/// The record's value or pointer, unless it is deleted or has expired.
#[inline]
fn live_value(record: Record) -> Option<Bytes> {
    record.into_live_value(system_time)
}

impl Origin for Table {
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>> {
        let cursor = Box::new(TableCursor::new(self.reader.clone(), scan.clone()));
        Ok(vec![Source { cursor, deletions: Deletions::NONE }])
    }

    fn read_value(&self, pointer: &[u8]) -> Result<Bytes> {
        self.read_large_value(pointer, CachePriority::Scan)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("path", &self.reader.path()).finish_non_exhaustive()
    }
}
