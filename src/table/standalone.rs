//! The public face of a single table.

use std::ffi::OsString;
use std::fmt;
use std::ops::RangeBounds;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

use super::filter::header::FilterBits;
use super::format::properties::Placement;
use super::inspect::info::TableInfo;
use super::read::cursor::TableCursor;
use super::read::reader::TableReader;
use super::write::builder::TableBuilder;
use crate::base::entry::{Clock, Entry, Record};
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;
use crate::base::stats::Stats;
use crate::blob::{ValueFile, ValuePointer};
use crate::filter::{FilterPolicy, KeyHash};
use crate::fs::{Dir, Fs, RealFs};
use crate::scan::{Deletions, Iter, Origin, Scan, Source};
use crate::storage::{
    CachePriority, Compression, KeyspaceStorage, RandomAccessFile, ReadPurpose, StorageOptions,
};

/// How a single table is written and read.
///
/// ```
/// use skipstone::table::TableOptions;
/// use skipstone::{Compression, FilterPolicy};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("empty.sst");
/// let options = TableOptions::default()
///     .filter(FilterPolicy::ribbon(12.0))
///     .compression(Compression::None);
/// options.create(&path)?.finish()?;
/// assert_eq!(options.open(&path)?.info().entries, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TableOptions {
    filter: FilterPolicy,
    compression: Compression,
    cache_bytes: usize,
}

impl TableOptions {
    /// The filter that a new table gets. The default is `bloom(10.0)`. A table with a custom
    /// filter uses it only if it is opened with a policy that has that filter.
    pub fn filter(self, filter: FilterPolicy) -> Self {
        Self { filter, ..self }
    }

    /// How a new table's blocks are compressed. The default is LZ4.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    /// The size of an opened table's block cache. The default, 0, is no cache.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Starts a table that will take the place of any file at `path` once it is finished.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<TableWriter> {
        static WRITERS: AtomicU64 = AtomicU64::new(0);
        self.filter.validate()?;
        let (dir, name) = Dir::of_file(&RealFs, path.as_ref())?;
        let suffix = format!(".{}-{}.tmp", std::process::id(), WRITERS.fetch_add(1, Relaxed));
        let mut scratch = name.clone();
        scratch.push(suffix);
        let builder = TableBuilder::create(dir.create(&scratch)?, 0, self.filter, self.compression);
        let bits = FilterBits::exactly(self.filter.bits_per_key);
        Ok(TableWriter { builder: Ok(builder), bits, dir, name, scratch })
    }

    /// Opens a table, and loads its index and its filters.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Table> {
        self.open_on(Arc::new(RealFs), path.as_ref())
    }

    pub(crate) fn open_on(&self, fs: Arc<dyn Fs>, path: &Path) -> Result<Table> {
        let (dir, name) = Dir::of_file(&*fs, path)?;
        let storage = KeyspaceStorage::new(
            dir,
            StorageOptions {
                cache_bytes: self.cache_bytes,
                cache_admission: true,
                ..StorageOptions::default()
            },
        );
        storage.known_filters().register(self.filter);
        let reader = TableReader::open(RandomAccessFile::open(&storage, name)?)?;
        let bytes =
            reader.filter_header().map_or(0, |block| block.share_bytes(block.budgeted_bits));
        reader.resize_filter(bytes, ReadPurpose::FilterLoad)?;
        reader.load_range_filter(ReadPurpose::FilterLoad)?;
        let values =
            reader.value_files()?.iter().map(|used| ValueFile::new(&storage, used)).collect();
        Ok(Table { reader: Arc::new(reader), values })
    }
}

/// Writes a table from keys in ascending order. Dropped unfinished, it leaves no file.
pub struct TableWriter {
    /// After a failed write, the failure.
    builder: Result<TableBuilder>,
    bits: FilterBits,
    dir: Dir,
    name: OsString,
    scratch: OsString,
}

impl TableWriter {
    /// Starts a table with the default [`TableOptions`].
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        TableOptions::default().create(path)
    }

    /// Adds an entry. A key that is not above the one before, or a key or value over its
    /// limit, is refused and changes nothing.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        let (key, value) = (key.as_ref(), value.as_ref());
        let builder = self.builder.as_mut().map_err(|error| error.clone())?;
        builder.validate_next(key, value)?;
        builder.add(Entry::value(key, value)).inspect_err(|error| self.builder = Err(error.clone()))
    }

    /// Completes the table and gives it its name, so that it survives power loss.
    pub fn finish(mut self) -> Result<()> {
        let builder = std::mem::replace(&mut self.builder, Err(Error::Closed))?;
        builder.finish(&[], self.bits, Placement::default())?;
        self.dir.rename(&self.scratch, &self.name)?;
        self.dir.sync()
    }
}

impl Drop for TableWriter {
    fn drop(&mut self) {
        let _ = self.dir.remove(&self.scratch);
    }
}

impl fmt::Debug for TableWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableWriter")
            .field("path", &self.dir.path_of(&self.name))
            .finish_non_exhaustive()
    }
}

/// An open table, cheap to clone and to share between threads.
///
/// A store's table can be opened too. Its deleted and expired keys read as absent, and its
/// large values come from the files beside it.
#[derive(Clone)]
pub struct Table {
    reader: Arc<TableReader>,
    /// The files beside a store's table that hold its large values.
    values: Arc<[ValueFile]>,
}

impl Table {
    /// Opens a table with the default [`TableOptions`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        TableOptions::default().open(path)
    }

    /// The value under `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        let Some(record) = self.find(key.as_ref())? else { return Ok(None) };
        match (record.is_pointer(), record.into_live_value(|| Clock::system().now())) {
            (true, Some(pointer)) => self.follow(&pointer, CachePriority::Lookup).map(Some),
            (_, value) => Ok(value),
        }
    }

    fn follow(&self, pointer: &[u8], priority: CachePriority) -> Result<Bytes> {
        let file_of = |number| self.values.iter().find(|file| file.number == number);
        let (pointer, file) = ValuePointer::resolve(pointer, file_of, &self.reader.file.path)?;
        file.get(pointer, priority)
    }

    #[inline]
    fn find(&self, key: &[u8]) -> Result<Option<Record>> {
        let reader = &self.reader;
        let bounds = reader.properties().key_bounds.as_ref();
        if !bounds.is_some_and(|(first, last)| (&first[..]..=&last[..]).contains(&key)) {
            return Ok(None);
        }
        let counters = reader.file.storage.local_counters();
        let hash = KeyHash::of(key);
        let answer = reader.filter().ask_counted(key, hash, counters);
        reader.get(key, hash, answer)
    }

    /// Whether there is a value under `key`.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        let record = self.find(key.as_ref())?;
        Ok(record.and_then(|record| record.into_live_value(|| Clock::system().now())).is_some())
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
        self.reader.find_damage().into_iter().next().map_or(Ok(()), Err)
    }

    fn scan(&self, scan: Scan) -> Iter {
        Iter::new(scan, Clock::system().now(), self.clone())
    }
}

impl Origin for Table {
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>> {
        let cursor = Box::new(TableCursor::new(self.reader.clone(), scan.clone()));
        Ok(vec![Source { cursor, deletions: Deletions::NONE }])
    }

    fn read_value(&self, pointer: &[u8]) -> Result<Bytes> {
        self.follow(pointer, CachePriority::Scan)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("path", &self.reader.file.path).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::CustomFilter;
    use crate::scan::Cursor;

    /// Holds the table's one key.
    struct Exact;

    impl CustomFilter for Exact {
        fn name(&self) -> &str {
            "exact"
        }

        fn build(&self, keys: &[&[u8]], _: f64) -> Vec<u8> {
            keys.concat()
        }

        fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
            filter == key
        }
    }

    #[test]
    fn upkeep_leaves_the_cache_alone_and_a_filter_can_be_learnt_late() {
        let (dir, policy) = (tempfile::tempdir().unwrap(), FilterPolicy::custom(&Exact, 10.0));
        let path = dir.path().join("table");
        let mut writer = TableOptions::default().filter(policy).create(&path).unwrap();
        writer.put("key", "value").unwrap();
        writer.finish().unwrap();
        let table = TableOptions::default().cache_bytes(1 << 20).open(&path).unwrap();
        let (reader, before) = (&table.reader, table.stats());

        assert!(
            TableCursor::new(reader.clone(), Scan::BACKGROUND)
                .seek(Some(b"key"))
                .unwrap()
                .is_some()
        );
        let Stats { upkeep_reads, disk_reads, cache_bytes, .. } = table.stats();
        assert_eq!((upkeep_reads - before.upkeep_reads, disk_reads, cache_bytes), (1, 0, 0));

        assert!(reader.filter_header().is_none());
        reader.file.storage.known_filters().register(policy);
        reader.resize_filter(usize::MAX, ReadPurpose::FilterLoad).unwrap();
        assert_eq!(
            reader.filter().ask(b"other", KeyHash::of("other")),
            crate::table::FilterAnswer::Absent
        );
    }
}
