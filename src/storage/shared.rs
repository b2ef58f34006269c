//! What all the files of one store share: the directory, the caches, and the sum of the counters.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use super::cache::blocks::BlockCache;
use super::cache::false_positives::FalsePositiveCache;
use crate::base::runtime::process::Process;
use crate::base::stats::{PerThreadCounters, Stats};

use crate::filter::FilterRegistry;
use crate::fs::Dir;

/// How a store's files are read. The default has no caches, and reads through the page cache.
#[derive(Clone, Copy, Default)]
pub struct StorageOptions {
    /// The size of the block cache.
    pub cache_bytes: usize,
    /// Whether a full block cache admits a block only on its second request.
    pub cache_admission: bool,
    /// Whether the filters' false positives are remembered.
    pub false_positive_cache: bool,
    /// Whether reads bypass the operating system's page cache.
    pub direct_reads: bool,
}

/// The part of the storage that is the same for every keyspace of a store.
pub struct SharedStorage {
    dir: Dir,
    /// Whether a read is a request to a service.
    is_remote: bool,
    direct_reads: bool,
    block_cache: BlockCache,
    false_positive_cache: Option<FalsePositiveCache>,
    known_filters: FilterRegistry,
    opening_process: Process,
    next_cache_id: AtomicU64,
    owns_files: AtomicBool,
    counters: Mutex<AllCounters>,
}

/// The counters of every keyspace that the store has had since it was opened.
#[derive(Default)]
struct AllCounters {
    /// By their addresses.
    live: HashMap<usize, Arc<PerThreadCounters>>,
    /// The final counts of the keyspaces that are gone.
    retired: Stats,
}

impl SharedStorage {
    pub(super) fn new(dir: Dir, options: StorageOptions) -> Self {
        let false_positive_cache =
            if options.false_positive_cache { Some(FalsePositiveCache::new()) } else { None };
        Self {
            is_remote: dir.traffic().is_some(),
            dir,
            direct_reads: options.direct_reads,
            block_cache: BlockCache::new(options.cache_bytes, options.cache_admission),
            false_positive_cache,
            known_filters: FilterRegistry::default(),
            opening_process: Process::current(),
            next_cache_id: AtomicU64::new(0),
            owns_files: AtomicBool::new(false),
            counters: Mutex::default(),
        }
    }

    /// The store's directory.
    #[inline]
    pub fn dir(&self) -> &Dir {
        &self.dir
    }

    /// The path of the store's directory.
    #[inline]
    pub fn path(&self) -> &Path {
        &self.dir.path
    }

    #[inline]
    pub fn block_cache(&self) -> &BlockCache {
        &self.block_cache
    }

    /// The cache of false positives, if it is turned on.
    #[inline]
    pub fn false_positive_cache(&self) -> Option<&FalsePositiveCache> {
        self.false_positive_cache.as_ref()
    }

    /// Empties the cache of false positives, for when the filters that made them are replaced.
    pub fn forget_false_positives(&self) {
        if let Some(cache) = &self.false_positive_cache {
            cache.clear();
        }
    }

    /// The custom filters whose code the store has been given.
    pub fn known_filters(&self) -> &FilterRegistry {
        &self.known_filters
    }

    /// Whether each read waits for a service or a device, so that many are best sent together.
    pub fn overlaps_reads(&self) -> bool {
        self.is_remote || self.direct_reads
    }

    /// False in a forked child of the process that opened the store.
    #[inline]
    pub fn is_in_opening_process(&self) -> bool {
        self.opening_process.is_current()
    }

    /// Whether nobody else changes the directory. If somebody may, a file that has gone is no
    /// damage, and none may be removed.
    pub fn owns_files(&self) -> bool {
        self.owns_files.load(SeqCst) && self.is_in_opening_process()
    }

    pub fn set_owns_files(&self, owns: bool) {
        self.owns_files.store(owns, SeqCst);
    }

    /// The counts of all keyspaces, the cache's size, and the traffic to an object store.
    pub fn stats(&self) -> Stats {
        let mut stats = self.sum_of_counters();
        stats.cache_bytes = self.block_cache.bytes() as u64;
        if let Some(traffic) = self.dir.traffic() {
            stats.remote_requests = traffic.requests;
            stats.remote_bytes = traffic.bytes;
        }
        stats
    }

    fn sum_of_counters(&self) -> Stats {
        // A forked child may have copied the lock while a thread of its parent held it.
        let all = if self.is_in_opening_process() {
            Some(self.counters.lock())
        } else {
            self.counters.try_lock()
        };
        let Some(all) = all else { return Stats::default() };

        let mut stats = all.retired.clone();
        for counters in all.live.values() {
            counters.add_to(&mut stats);
        }
        stats
    }

    /// Makes a new set of counters, which `stats` includes from now on.
    pub(super) fn add_counters(&self) -> Arc<PerThreadCounters> {
        let counters = Arc::new(PerThreadCounters::default());
        self.counters.lock().live.insert(Arc::as_ptr(&counters).addr(), counters.clone());
        counters
    }

    /// Lets go of a set of counters, and keeps what they have counted.
    pub(super) fn retire_counters(&self, counters: &Arc<PerThreadCounters>) {
        let mut all = self.counters.lock();
        counters.add_to(&mut all.retired);
        all.live.remove(&Arc::as_ptr(counters).addr());
    }

    /// A number by which the caches know a file. It is never given twice.
    pub(super) fn new_cache_id(&self) -> u64 {
        self.next_cache_id.fetch_add(1, Relaxed)
    }

    pub(super) fn is_remote(&self) -> bool {
        self.is_remote
    }

    pub(super) fn direct_reads(&self) -> bool {
        self.direct_reads
    }
}
