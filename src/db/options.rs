//! How a store is opened.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use super::keyspace_options::KeyspaceOptions;
use crate::base::clock::{Clock, TimeSource};
use crate::base::error::{Error, Result};
use crate::filter::FilterPolicy;
use crate::fs::{Dir, Fs, Pool, RealFs};
use crate::storage::{Compression, KeyspaceStorage, StorageOptions};
use crate::tree::Settings;
use crate::version::Config;

/// How a store is opened. Any store can be reopened under any other options.
///
/// ```
/// use skipstone::{Compression, FilterPolicy, Options};
///
/// # let dir = tempfile::tempdir()?;
/// let db = Options::default()
///     .filter(FilterPolicy::ribbon(10.0))
///     .cache_bytes(8 << 20)
///     .compression(Compression::None)
///     .open(&dir)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    /// The default keyspace's filter, compression and size of large values, as far as they are set.
    default_keyspace: KeyspaceOptions,
    inherit_filter: bool,
    filter_memory_bytes: Option<usize>,
    cache_bytes: usize,
    cache_admission: bool,
    false_positive_cache: bool,
    memtable_bytes: usize,
    max_open_files: Option<usize>,
    pub(super) direct_reads: bool,
    pub(super) read_only: bool,
    pub(super) create: bool,
    clock: Option<TimeSource>,
    pub(crate) fs: Arc<dyn Fs>,
    background_threads: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            default_keyspace: KeyspaceOptions::default(),
            inherit_filter: false,
            filter_memory_bytes: None,
            cache_bytes: 32 << 20,
            cache_admission: true,
            false_positive_cache: true,
            memtable_bytes: 64 << 20,
            max_open_files: None,
            direct_reads: false,
            read_only: false,
            create: true,
            clock: None,
            fs: Arc::new(RealFs),
            background_threads: 2,
        }
    }
}

impl Options {
    /// The filter that the default keyspace's new tables get, and new keyspaces start with.
    ///
    /// The store remembers it. If it is not set, an existing store keeps the one that it has, and a
    /// new store gets `FilterPolicy::bloom(10.0)`.
    pub fn filter(self, filter: FilterPolicy) -> Self {
        Self { default_keyspace: self.default_keyspace.filter(filter), ..self }
    }

    /// Whether an existing store keeps its filter policy even if [`filter`](Self::filter) is set,
    /// so that only a new store gets that one. Off by default.
    pub fn inherit_filter(self, inherit_filter: bool) -> Self {
        Self { inherit_filter, ..self }
    }

    /// The filter budget in bytes, in place of the policy's bits per key: filters never take
    /// more. [`Db::set_filter_memory_bytes`](crate::Db::set_filter_memory_bytes) changes it on an open store.
    pub fn filter_memory_bytes(self, bytes: usize) -> Self {
        Self { filter_memory_bytes: Some(bytes), ..self }
    }

    /// The size of the block cache. The default is 32 MiB, and 0 turns it off.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Whether a full block cache admits a block only on its second request, so that blocks
    /// read just once evict nothing. On by default.
    pub fn cache_admission(self, cache_admission: bool) -> Self {
        Self { cache_admission, ..self }
    }

    /// Whether recent false positives are remembered, in 128 KiB, so that asking again for the same
    /// absent key or empty range reads nothing. On by default; turn it off to measure a filter alone.
    pub fn false_positive_cache(self, false_positive_cache: bool) -> Self {
        Self { false_positive_cache, ..self }
    }

    /// How much is written before a memtable is flushed: 64 MiB by default, and above 0.
    /// Two memtables can be in memory at once. Table and level sizes follow from this.
    pub fn memtable_bytes(self, memtable_bytes: usize) -> Self {
        Self { memtable_bytes, ..self }
    }

    /// How new tables are compressed, in the default keyspace and in keyspaces that are made from
    /// now on. If it is not set, an existing store keeps what it has, and a new store gets LZ4.
    pub fn compression(self, compression: Compression) -> Self {
        Self { default_keyspace: self.default_keyspace.compression(compression), ..self }
    }

    /// From what size a value is stored apart from its key, in a file that compaction does not
    /// rewrite. `usize::MAX` keeps all values in the tables. If it is not set, an existing store
    /// keeps the size that it has, and a new store gets 4 KiB.
    pub fn large_value_bytes(self, large_value_bytes: usize) -> Self {
        Self {
            default_keyspace: self.default_keyspace.large_value_bytes(large_value_bytes),
            ..self
        }
    }

    /// How many files stay open for reading: at least 1. A writer counts its directory among them.
    /// By default, all stores of a process share a quarter of its limit, and at most 16,384.
    /// Read-only handles may keep more, until the process has half of its limit in use, since a
    /// writer may remove a file that they have closed.
    pub fn max_open_files(self, files: usize) -> Self {
        Self { max_open_files: Some(files), ..self }
    }

    /// Whether table reads bypass the page cache, so that each is a read of the device. Opening
    /// fails except on Linux, on a file system with `O_DIRECT`. Off by default.
    ///
    /// `get_many` then sends its reads together through `io_uring`, where the system allows that.
    /// Each thread that does so keeps one descriptor, and up to 4 MiB of buffers, until it ends.
    pub fn direct_reads(self, direct_reads: bool) -> Self {
        Self { direct_reads, ..self }
    }

    /// Whether the store is opened only to read. Off by default.
    ///
    /// Such a handle takes no lock and writes nothing, so it works beside a writer. It shows the
    /// store as it was when opened, or fails with [`Error::Stale`] once it no longer can.
    ///
    /// Keys go on expiring in it. So one that the writer has renewed since can read as absent.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Whether a store is created if the directory is missing or empty. On by default.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// How many threads of its own the store may use for flushes and compactions. The default is 2.
    ///
    /// With 0, writers and [`Db::wait_idle`](crate::Db::wait_idle) do that work when it is due, and
    /// the same calls always lead to the same work. It never uses more than 64.
    pub fn background_threads(self, count: usize) -> Self {
        Self { background_threads: count, ..self }
    }

    /// The time by which entries expire. The default is [`SystemTime::now`].
    ///
    /// It should be quick and must not write to the store, since it may be read while other
    /// writers wait.
    pub fn clock(self, now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self { clock: Some(Arc::new(now)), ..self }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if self.memtable_bytes == 0 {
            return Err(Error::invalid("memtable_bytes must be above 0"));
        }
        if self.max_open_files == Some(0) {
            return Err(Error::invalid("max_open_files must be at least 1"));
        }
        self.default_keyspace.validate()
    }

    /// The default keyspace's settings, given those that the store has, or `None` for a new store.
    pub(crate) fn settings(&self, stored: Option<Settings>) -> Settings {
        let mut settings = self.default_keyspace.over(stored.unwrap_or_default());
        if let Some(stored) = stored
            && self.inherit_filter
        {
            settings.policy = stored.policy;
        }
        settings
    }

    pub(crate) fn config(&self) -> Config {
        Config {
            memtable_bytes: self.memtable_bytes,
            filter_cap: self.filter_memory_bytes,
            background_threads: self.background_threads,
            clock: Arc::new(Clock::new(self.clock.clone())),
        }
    }

    pub(crate) fn pool(&self) -> Arc<Pool> {
        match self.max_open_files {
            None => Pool::shared(),
            Some(files) if self.read_only => Pool::new(files),
            // A writer's directory counts as one.
            Some(files) => Pool::new(files - 1),
        }
    }

    pub(crate) fn storage(&self, dir: Dir) -> Arc<KeyspaceStorage> {
        let options = StorageOptions {
            cache_bytes: self.cache_bytes,
            cache_admission: self.cache_admission,
            false_positive_cache: self.false_positive_cache,
            direct_reads: self.direct_reads,
        };
        let storage = KeyspaceStorage::new(dir, options);
        if let Some(policy) = self.default_keyspace.filter {
            storage.known_filters().register(policy);
        }
        storage
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("filter", &self.default_keyspace.filter)
            .field("inherit_filter", &self.inherit_filter)
            .field("filter_memory_bytes", &self.filter_memory_bytes)
            .field("cache_bytes", &self.cache_bytes)
            .field("cache_admission", &self.cache_admission)
            .field("false_positive_cache", &self.false_positive_cache)
            .field("memtable_bytes", &self.memtable_bytes)
            .field("compression", &self.default_keyspace.compression)
            .field("large_value_bytes", &self.default_keyspace.large_value_bytes)
            .field("max_open_files", &self.max_open_files)
            .field("direct_reads", &self.direct_reads)
            .field("read_only", &self.read_only)
            .field("create", &self.create)
            .field("background_threads", &self.background_threads)
            .finish_non_exhaustive()
    }
}
