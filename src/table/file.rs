//! Table files, of which only so many are open at a time.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock, Weak};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;

use super::BlockCache;
use super::false_positives::FalsePositives;
use crate::error::{During, Error, Result};
use crate::filter::custom::KnownFilters;
use crate::fs::{Fs, ReadFile};
use crate::stats::{Stats, Tally};

/// What the tables of one store share.
pub struct Storage {
    pub fs: Arc<dyn Fs>,
    pub cache: BlockCache,
    pub tally: Tally,
    pub known_filters: KnownFilters,
    pub(super) false_positives: OnceLock<FalsePositives>,
    direct_reads: bool,
    max_open_files: usize,
    /// Oldest first. One that has been used since it was last looked at gets a second chance.
    open_files: Mutex<VecDeque<Weak<Handle>>>,
    next_file_id: AtomicU64,
    owns_files: AtomicBool,
}

impl Storage {
    pub fn new(
        fs: Arc<dyn Fs>,
        cache: BlockCache,
        max_open_files: usize,
        direct_reads: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            fs,
            cache,
            tally: Tally::default(),
            known_filters: KnownFilters::default(),
            false_positives: OnceLock::new(),
            direct_reads,
            max_open_files,
            open_files: Mutex::default(),
            next_file_id: AtomicU64::new(0),
            owns_files: AtomicBool::new(false),
        })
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
        self.owns_files.load(SeqCst)
    }

    pub fn set_owns_files(&self, owns: bool) {
        self.owns_files.store(owns, SeqCst);
    }

    /// Removes a file that is of no more use. If that fails, the next opening tries again.
    pub fn discard(&self, path: &Path) {
        if self.owns_files()
            && let Err(error) = self.fs.remove(path)
        {
            log::warn!("cannot remove {}: {error}", path.display());
        }
    }

    /// The counts, and the cache's size.
    pub fn stats(&self) -> Stats {
        Stats { cache_bytes: self.cache.bytes() as u64, ..self.tally.totals() }
    }

    /// Opens `path` into `handle`, closing another file if need be.
    fn open_into(&self, handle: &Arc<Handle>, path: &Path) -> Result<Arc<Box<dyn ReadFile>>> {
        let opened = if self.direct_reads { self.fs.open_direct(path) } else { self.fs.open(path) };
        let file = Arc::new(opened.during("open", path)?);
        let mut open = self.open_files.lock();
        if handle.file.swap(Some(file.clone())).is_some() {
            return Ok(file);
        }
        if open.len() >= self.max_open_files.min(open.capacity()) {
            open.retain(|handle| handle.strong_count() > 0);
        }
        let mut chances = open.len();
        while open.len() >= self.max_open_files {
            let Some(oldest) = open.pop_front().and_then(|oldest| oldest.upgrade()) else {
                continue;
            };
            if oldest.used.swap(false, Relaxed) && chances > 0 {
                chances -= 1;
                open.push_back(Arc::downgrade(&oldest));
            } else {
                oldest.file.store(None);
            }
        }
        open.push_back(Arc::downgrade(handle));
        Ok(file)
    }
}

#[derive(Default)]
struct Handle {
    file: ArcSwapOption<Box<dyn ReadFile>>,
    used: AtomicBool,
}

/// Which count a read adds to.
#[derive(Clone, Copy, Debug)]
pub enum ReadFor {
    User,
    FilterLoad,
    FilterMove,
    Upkeep,
}

pub struct TableFile {
    pub storage: Arc<Storage>,
    pub path: PathBuf,
    pub size: u64,
    /// Names the file in the block cache.
    pub id: u64,
    handle: Arc<Handle>,
}

impl TableFile {
    pub fn open(storage: &Arc<Storage>, path: &Path) -> Result<Self> {
        let handle = Arc::default();
        let size = storage.open_into(&handle, path)?.size().during("read", path)?;
        let id = storage.next_file_id.fetch_add(1, Relaxed);
        Ok(Self { storage: storage.clone(), path: path.into(), size, id, handle })
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64, purpose: ReadFor) -> Result<()> {
        let counters = self.storage.tally.local();
        let (reads, bytes) = match purpose {
            ReadFor::User => (&counters.disk_reads, &counters.disk_read_bytes),
            ReadFor::FilterLoad => (&counters.filter_load_reads, &counters.filter_load_bytes),
            ReadFor::FilterMove => (&counters.filter_move_reads, &counters.filter_move_bytes),
            ReadFor::Upkeep => (&counters.upkeep_reads, &counters.upkeep_read_bytes),
        };
        // Checked first, so that readers of one table do not fight over its cache line.
        if !self.handle.used.load(Relaxed) {
            self.handle.used.store(true, Relaxed);
        }
        let read = match &*self.handle.file.load() {
            Some(file) => file.read_at(buffer, offset),
            None => self.reopen()?.read_at(buffer, offset),
        };
        reads.add(1);
        bytes.add(buffer.len() as u64);
        read.map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => {
                Error::damaged(&self.path, offset, "the file is cut short")
            }
            _ => Error::io("read", &self.path, cause),
        })
    }

    /// Reads `extent`, which must lie within the file.
    pub fn read(&self, extent: Range<u64>, purpose: ReadFor) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (extent.end - extent.start) as usize];
        self.read_at(&mut bytes, extent.start, purpose)?;
        Ok(bytes)
    }

    #[cold]
    fn reopen(&self) -> Result<Arc<Box<dyn ReadFile>>> {
        self.storage.open_into(&self.handle, &self.path).map_err(|error| match error {
            _ if error.is_not_found() && !self.storage.owns_files() => {
                Error::Stale { path: self.path.clone() }
            }
            _ => error.or_missing(&self.path),
        })
    }
}
