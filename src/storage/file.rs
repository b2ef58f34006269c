//! The files that a store reads by position, and what they share.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::keyspace::KeyspaceStorage;
use crate::base::error::{During, Error, Result};
use crate::fs::{PooledFile, ReadFile, RemovedBy};

/// Which count a read adds to.
#[derive(Clone, Copy, Debug)]
pub enum ReadPurpose {
    User,
    FilterLoad,
    FilterMove,
    Background,
}

/// A table, or a file of values. It is opened again whenever the pool has closed it.
pub struct RandomAccessFile {
    pub storage: Arc<KeyspaceStorage>,
    pub name: OsString,
    pub path: PathBuf,
    pub size: u64,
    /// Names the file in the block cache.
    pub id: u64,
    /// It was not there when its manifest was, so no writer has removed it.
    pub is_missing: bool,
    slot: Arc<PooledFile>,
}

impl RandomAccessFile {
    pub fn open(storage: &Arc<KeyspaceStorage>, name: impl Into<OsString>) -> Result<Self> {
        let this = Self::unopened(storage, name, 0);
        let file = this.open_pooled()?;
        Ok(Self { size: file.size().during("read", &this.path)?, ..this })
    }

    /// A file of a known size, which the first read opens.
    pub fn unopened(storage: &Arc<KeyspaceStorage>, name: impl Into<OsString>, size: u64) -> Self {
        let (name, id) = (name.into(), storage.new_cache_id());
        let path = storage.dir().path_of(&name);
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

    /// The same file, with its reads counted in another keyspace's counters.
    pub fn counted_in(self, storage: &Arc<KeyspaceStorage>) -> Self {
        Self { storage: storage.clone(), ..self }
    }

    /// Gives back the descriptor until the next read.
    pub fn close(&self) {
        self.slot.close();
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64, purpose: ReadPurpose) -> Result<()> {
        let counters = self.storage.local_counters();
        let (reads, bytes) = match purpose {
            ReadPurpose::User => (&counters.disk_reads, &counters.disk_read_bytes),
            ReadPurpose::FilterLoad => (&counters.filter_load_reads, &counters.filter_load_bytes),
            ReadPurpose::FilterMove => (&counters.filter_move_reads, &counters.filter_move_bytes),
            ReadPurpose::Background => (&counters.upkeep_reads, &counters.upkeep_read_bytes),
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
            let Some(finish) = started else { return self.read(extent, ReadPurpose::User) };
            let counters = self.storage.local_counters();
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
            io::ErrorKind::NotFound if self.storage.is_remote() => Error::stale(self.path.clone()),
            _ => Error::io("read", &self.path, cause),
        }
    }

    /// Reads `extent`, which must lie within the file.
    pub fn read(&self, extent: Range<u64>, purpose: ReadPurpose) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (extent.end - extent.start) as usize];
        self.read_at(&mut bytes, extent.start, purpose)?;
        Ok(bytes)
    }

    /// Opens the file now, and not at the next read.
    #[cold]
    pub fn reopen(&self) -> Result<Arc<Box<dyn ReadFile>>> {
        // A file that is open may have lost its name.
        if let Some(file) = &*self.slot.get() {
            return Ok(file.clone());
        }
        self.open_pooled().map_err(|error| {
            if error.is_not_found() && !self.storage.owns_files() && !self.is_missing {
                let lacked_descriptors = self.slot.was_evicted();
                return Error::Stale { path: self.path.clone(), lacked_descriptors };
            }
            error.or_missing(&self.path)
        })
    }

    fn open_pooled(&self) -> Result<Arc<Box<dyn ReadFile>>> {
        let storage = &self.storage;
        let removed_by =
            if storage.owns_files() { RemovedBy::ThisHandle } else { RemovedBy::AnotherHandle };
        storage.dir().open_pooled(&self.slot, &self.name, storage.direct_reads(), removed_by)
    }
}
