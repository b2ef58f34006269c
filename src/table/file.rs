//! The files that a store reads by position, and what they share.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::io;
use std::ops::{Deref, Range};
use std::path::PathBuf;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::cache::BlockCache;
use super::false_positives::FalsePositives;
use crate::base::error::{During, Error, Result};
use crate::base::process::Process;
use crate::base::stats::{Stats, Tally};
use crate::filter::FilterRegistry;
use crate::fs::{Dir, PooledFile, ReadFile, Traffic};

/// One keyspace's way to a store's files. Only the counts are its own.
pub struct Storage {
    pub tally: Arc<Tally>,
    shared: Arc<Shared>,
}

/// What all files of one store share.
pub struct Shared {
    pub dir: Dir,
    /// Whether a read is a request to a service.
    is_distant: bool,
    pub cache: BlockCache,
    pub process: Process,
    pub known_filters: FilterRegistry,
    pub(super) false_positives: OnceLock<FalsePositives>,
    direct_reads: bool,
    next_file_id: AtomicU64,
    owns_files: AtomicBool,
    /// The counts of keyspaces that are gone, and the tallies of the others.
    tallies: Mutex<(Stats, Vec<Arc<Tally>>)>,
}

impl Deref for Storage {
    type Target = Shared;

    #[inline]
    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Storage {
    pub fn new(dir: Dir, cache: BlockCache, direct_reads: bool) -> Arc<Self> {
        let (known_filters, false_positives, next_file_id, owns_files, tallies) =
            Default::default();
        let process = Process::current();
        let shared = Shared {
            is_distant: dir.traffic().is_some(),
            dir,
            cache,
            process,
            known_filters,
            false_positives,
            direct_reads,
            next_file_id,
            owns_files,
            tallies,
        };
        Self::within(Arc::new(shared))
    }

    /// The same files, with counts of their own.
    pub fn with_own_counts(&self) -> Arc<Self> {
        Self::within(self.shared.clone())
    }

    fn within(shared: Arc<Shared>) -> Arc<Self> {
        let tally = Arc::<Tally>::default();
        shared.tallies.lock().1.push(tally.clone());
        Arc::new(Self { tally, shared })
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        let (gone, live) = &mut *self.tallies.lock();
        self.tally.add_to(gone);
        live.retain(|tally| !Arc::ptr_eq(tally, &self.tally));
    }
}

impl Shared {
    /// Whether each read waits for a service or a device, so that many are best sent together.
    pub fn overlaps_reads(&self) -> bool {
        self.is_distant || self.direct_reads
    }

    /// Turns on the cache of false positives.
    pub fn remember_false_positives(&self) {
        self.false_positives.get_or_init(FalsePositives::new);
    }

    /// Empties that cache, for when the filters whose mistakes it holds are replaced.
    pub fn forget_false_positives(&self) {
        self.false_positives.get().inspect(|cache| cache.clear());
    }

    /// Whether nobody else changes the directory. If somebody may, a file that has gone is no
    /// damage, and none may be removed.
    pub fn owns_files(&self) -> bool {
        self.owns_files.load(SeqCst) && self.process.is_current()
    }

    pub fn set_owns_files(&self, owns: bool) {
        self.owns_files.store(owns, SeqCst);
    }

    /// The counts of all keyspaces, and the cache's size.
    pub fn stats(&self) -> Stats {
        let cache_bytes = self.cache.bytes() as u64;
        let (gone, live) = &*self.tallies.lock();
        let Traffic { requests, bytes } = self.dir.traffic().unwrap_or_default();
        let mut stats =
            Stats { cache_bytes, remote_requests: requests, remote_bytes: bytes, ..gone.clone() };
        live.iter().for_each(|tally| tally.add_to(&mut stats));
        stats
    }
}

/// Which count a read adds to.
#[derive(Clone, Copy, Debug)]
pub enum ReadFor {
    User,
    FilterLoad,
    FilterMove,
    Upkeep,
}

/// A table, or a file of values. It is opened again whenever the pool has closed it.
pub struct TableFile {
    pub storage: Arc<Storage>,
    pub name: OsString,
    pub path: PathBuf,
    pub size: u64,
    /// Names the file in the block cache.
    pub id: u64,
    /// It was not there when its manifest was, so no writer has removed it.
    pub is_missing: bool,
    slot: Arc<PooledFile>,
}

impl TableFile {
    pub fn open(storage: &Arc<Storage>, name: impl Into<OsString>) -> Result<Self> {
        let this = Self::unopened(storage, name, 0);
        let file = storage.dir.open_pooled(&this.slot, &this.name, storage.direct_reads)?;
        Ok(Self { size: file.size().during("read", &this.path)?, ..this })
    }

    /// A file of a known size, which the first read opens.
    pub fn unopened(storage: &Arc<Storage>, name: impl Into<OsString>, size: u64) -> Self {
        let (name, id) = (name.into(), storage.next_file_id.fetch_add(1, Relaxed));
        let path = storage.dir.path_of(&name);
        Self {
            storage: storage.clone(),
            name,
            path,
            size,
            id,
            is_missing: false,
            slot: Arc::default(),
        }
    }

    /// The same file, with its reads counted in another keyspace's tally.
    pub fn counted_in(self, storage: &Arc<Storage>) -> Self {
        Self { storage: storage.clone(), ..self }
    }

    /// Gives back the descriptor until the next read.
    pub fn close(&self) {
        self.slot.close();
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64, purpose: ReadFor) -> Result<()> {
        let counters = self.storage.tally.local();
        let (reads, bytes) = match purpose {
            ReadFor::User => (&counters.disk_reads, &counters.disk_read_bytes),
            ReadFor::FilterLoad => (&counters.filter_load_reads, &counters.filter_load_bytes),
            ReadFor::FilterMove => (&counters.filter_move_reads, &counters.filter_move_bytes),
            ReadFor::Upkeep => (&counters.upkeep_reads, &counters.upkeep_read_bytes),
        };
        let (held, reopened) = (self.slot.get(), OnceCell::new());
        let file = match &*held {
            Some(file) => file,
            None => self.reopen().map(|file| reopened.get_or_init(|| file))?,
        };
        let read = file.read_at(buffer, offset);
        reads.add(1);
        bytes.add(buffer.len() as u64);
        read.map_err(|cause| self.failure(cause, offset))
    }

    /// Sets a lookup's read going, where the file allows that. The result gives its bytes.
    pub fn start_read(&self, extent: Range<u64>) -> impl FnOnce() -> Result<Vec<u8>> + use<'_> {
        let started = self.slot.get().as_ref().and_then(|file| file.start_read(extent.clone()));
        move || {
            let Some(finish) = started else { return self.read(extent, ReadFor::User) };
            let counters = self.storage.tally.local();
            counters.disk_reads.add(1);
            counters.disk_read_bytes.add(extent.end - extent.start);
            finish().map_err(|cause| self.failure(cause, extent.start))
        }
    }

    #[cold]
    fn failure(&self, cause: io::Error, offset: u64) -> Error {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => {
                let size = self.slot.get().as_ref().and_then(|file| file.size().ok());
                Error::damaged(
                    &self.path,
                    size.unwrap_or(offset).min(offset),
                    "the file is cut short",
                )
            }
            // A distant file can be removed while it is open.
            io::ErrorKind::NotFound if self.storage.is_distant => {
                Error::Stale { path: self.path.clone() }
            }
            _ => Error::io("read", &self.path, cause),
        }
    }

    /// Reads `extent`, which must lie within the file.
    pub fn read(&self, extent: Range<u64>, purpose: ReadFor) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (extent.end - extent.start) as usize];
        self.read_at(&mut bytes, extent.start, purpose)?;
        Ok(bytes)
    }

    /// Opens the file now, and not at the next read.
    #[cold]
    pub fn reopen(&self) -> Result<Arc<Box<dyn ReadFile>>> {
        let storage = &self.storage;
        let opened = storage.dir.open_pooled(&self.slot, &self.name, storage.direct_reads);
        opened.map_err(|error| match error {
            _ if error.is_not_found() && !storage.owns_files() && !self.is_missing => {
                Error::Stale { path: self.path.clone() }
            }
            _ => error.or_missing(&self.path),
        })
    }
}
