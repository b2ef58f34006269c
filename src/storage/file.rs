//! A file that is read by position: a table or a value file.

use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::keyspace::KeyspaceStorage;
use crate::base::error::{During, Error, Result};
use crate::fs::{PooledFile, ReadFile, RemovedBy};

/// Why a file is read, which decides the counters that the read adds to.
#[derive(Clone, Copy, Debug)]
pub enum ReadPurpose {
    /// A lookup or a scan.
    User,
    /// Loading the filter of a table that was just opened or written.
    FilterLoad,
    /// Giving more filter memory to a table that is already in use.
    FilterMove,
    /// Everything else, such as opening a table, compacting it or checking it.
    Background,
}

/// A file that never changes. Its descriptor belongs to a pool, which may close it at any time.
/// The next read then opens it again.
pub struct RandomAccessFile {
    pub storage: Arc<KeyspaceStorage>,
    pub name: OsString,
    pub path: PathBuf,
    pub size: u64,
    /// Names the file in the block cache and in the cache of false positives.
    pub cache_id: u64,
    /// Set if the file was not there when its manifest was. No writer can have removed it then,
    /// so its absence is damage.
    pub is_missing: bool,
    descriptor: Arc<PooledFile>,
}

impl RandomAccessFile {
    /// Opens the file now, and learns its size.
    pub fn open(storage: &Arc<KeyspaceStorage>, name: impl Into<OsString>) -> Result<Self> {
        let mut file = Self::unopened(storage, name, 0);
        let opened = file.open_descriptor()?;
        file.size = opened.size().during("read", &file.path)?;
        Ok(file)
    }

    /// A file of a known size, which the first read opens.
    pub fn unopened(storage: &Arc<KeyspaceStorage>, name: impl Into<OsString>, size: u64) -> Self {
        let name = name.into();
        let path = storage.dir().path_of(&name);
        Self {
            storage: storage.clone(),
            name,
            path,
            size,
            cache_id: storage.new_cache_id(),
            is_missing: false,
            descriptor: Arc::default(),
        }
    }

    /// The same file, with its reads counted towards another keyspace.
    pub fn counted_in(self, storage: &Arc<KeyspaceStorage>) -> Self {
        Self { storage: storage.clone(), ..self }
    }

    /// Gives back the descriptor until the next read.
    pub fn close(&self) {
        self.descriptor.close();
    }

    /// Opens the file now, and not at the next read.
    #[cold]
    pub fn reopen(&self) -> Result<Arc<Box<dyn ReadFile>>> {
        // A file that is open may have lost its name.
        if let Some(file) = &*self.descriptor.get() {
            return Ok(file.clone());
        }

        let error = match self.open_descriptor() {
            Ok(file) => return Ok(file),
            Err(error) => error,
        };

        let was_removed_by_writer =
            error.is_not_found() && !self.storage.owns_files() && !self.is_missing;
        if was_removed_by_writer {
            let lacked_descriptors = self.descriptor.was_evicted();
            return Err(Error::Stale { path: self.path.clone(), lacked_descriptors });
        }
        Err(error.or_missing(&self.path))
    }

    /// Fills `buffer` with the bytes at `offset`.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64, purpose: ReadPurpose) -> Result<()> {
        let descriptor = self.descriptor.get();
        let reopened;
        let file = match &*descriptor {
            Some(file) => file,
            None => {
                reopened = self.reopen()?;
                &reopened
            }
        };

        let outcome = file.read_at(buffer, offset);
        self.count_read(buffer.len() as u64, purpose);
        outcome.map_err(|cause| self.read_error(cause, offset))
    }

    /// Reads `extent`, which must lie within the file.
    pub fn read(&self, extent: Range<u64>, purpose: ReadPurpose) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (extent.end - extent.start) as usize];
        self.read_at(&mut bytes, extent.start, purpose)?;
        Ok(bytes)
    }

    /// Starts a lookup's read, and returns a function that waits for its bytes. Where a read
    /// cannot be started ahead, that function makes it.
    pub fn start_read(&self, extent: Range<u64>) -> impl FnOnce() -> Result<Vec<u8>> + use<'_> {
        let started = match &*self.descriptor.get() {
            Some(file) => file.start_read(extent.clone()),
            None => None,
        };

        move || match started {
            Some(wait) => {
                self.count_read(extent.end - extent.start, ReadPurpose::User);
                wait().map_err(|cause| self.read_error(cause, extent.start))
            }
            None => self.read(extent, ReadPurpose::User),
        }
    }

    fn open_descriptor(&self) -> Result<Arc<Box<dyn ReadFile>>> {
        let storage = &self.storage;
        let removed_by =
            if storage.owns_files() { RemovedBy::ThisHandle } else { RemovedBy::AnotherHandle };
        storage.dir().open_pooled(&self.descriptor, &self.name, storage.direct_reads(), removed_by)
    }

    #[inline(always)]
    fn count_read(&self, bytes: u64, purpose: ReadPurpose) {
        let counters = self.storage.local_counters();
        let (read_counter, byte_counter) = match purpose {
            ReadPurpose::User => (&counters.disk_reads, &counters.disk_read_bytes),
            ReadPurpose::FilterLoad => (&counters.filter_load_reads, &counters.filter_load_bytes),
            ReadPurpose::FilterMove => (&counters.filter_move_reads, &counters.filter_move_bytes),
            ReadPurpose::Background => (&counters.upkeep_reads, &counters.upkeep_read_bytes),
        };
        read_counter.add(1);
        byte_counter.add(bytes);
    }

    /// The error for a read at `offset` that has failed.
    #[cold]
    fn read_error(&self, cause: io::Error, offset: u64) -> Error {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => {
                let end = self.present_size().unwrap_or(offset);
                Error::damaged(&self.path, end.min(offset), "the file is cut short")
            }
            // A file in an object store can be removed while it is open.
            io::ErrorKind::NotFound if self.storage.is_remote() => Error::stale(self.path.clone()),
            _ => Error::io("read", &self.path, cause),
        }
    }

    /// The size that the file has now, if it is open and can tell.
    fn present_size(&self) -> Option<u64> {
        let descriptor = self.descriptor.get();
        descriptor.as_ref()?.size().ok()
    }
}
