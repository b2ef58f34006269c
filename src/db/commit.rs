//! The path of a write: into the log, then the memtable, and on to the next of each when full.

use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Instant;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::batch::encode_entry;
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::memtable::Memtable;
use crate::stats::Counters;
use crate::tree::{Compactor, Tree};
use crate::wal::{Header, Log, LogId};

/// The buffer for single writes is let go of when one has made it larger than this.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// What a store's handles and threads share. Locks are taken in the order of the fields.
pub struct Core {
    /// Or why there is none.
    pub writer: Mutex<Result<Writer>>,
    /// Held for a flush.
    pub flushing: Mutex<()>,
    pub compactor: Mutex<Compactor>,
    pub tree: Tree,
    /// The oldest log whose writes are in no table. Only this one is ever synced.
    pub first_log: AtomicU64,
    /// The first failure, after which nothing more is written.
    failure: OnceLock<Error>,
    pub is_closing: AtomicBool,
    pub is_read_only: bool,
    pub threads: OnceLock<Vec<Thread>>,
}

pub struct Writer {
    pub log: Arc<Log>,
    memtable: Arc<Memtable>,
    buffer: Vec<u8>,
}

impl Core {
    /// With no log, the store is read-only.
    pub fn new(tree: Tree, log: Option<Log>) -> Self {
        let (first_log, is_read_only) =
            (log.as_ref().map_or(0, |log| log.id.number), log.is_none());
        let writer = |log| Writer {
            log: Arc::new(log),
            memtable: tree.view().active.clone(),
            buffer: Vec::new(),
        };
        let writer = Mutex::new(log.map(writer).ok_or(Error::ReadOnly));
        let (flushing, compactor, failure, is_closing, threads) = Default::default();
        let first_log = AtomicU64::new(first_log);
        Self {
            writer,
            flushing,
            compactor,
            tree,
            first_log,
            failure,
            is_closing,
            is_read_only,
            threads,
        }
    }

    #[inline]
    pub fn counters(&self) -> &Counters {
        self.tree.dir.storage.tally.local()
    }

    #[inline]
    pub fn check_health(&self) -> Result<()> {
        self.failure
            .get()
            .map_or(Ok(()), |cause| Err(Error::Halted { cause: Box::new(cause.clone()) }))
    }

    /// Stops all further writes if `outcome` is a failure, since the files are then in doubt.
    #[inline]
    pub fn halt_on<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            if !matches!(error, Error::Closed) && self.failure.set(error.clone()).is_ok() {
                log::error!("writes have stopped: {error}");
            }
        })
    }

    /// Shuts out other writers.
    #[inline]
    pub fn lock_writer(&self) -> Result<MappedMutexGuard<'_, Writer>> {
        let writer = MutexGuard::try_map_or_err(self.writer.lock(), |writer| {
            writer.as_mut().map_err(|error| error.clone())
        });
        let writer = writer.map_err(|(_, error)| error)?;
        self.check_health().map(|()| writer)
    }

    /// Commits one entry that is within the limits.
    #[inline]
    pub fn commit_entry(&self, writer: &mut Writer, entry: Entry<'_>) -> Result<()> {
        let mut buffer = std::mem::take(&mut writer.buffer);
        buffer.clear();
        encode_entry(&mut buffer, entry);
        self.commit(writer, &buffer)?;
        if buffer.capacity() <= KEPT_BUFFER_BYTES {
            writer.buffer = buffer;
        }
        Ok(())
    }

    /// Commits an encoded batch.
    #[inline]
    pub fn commit(&self, writer: &mut Writer, batch: &[u8]) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        if self.is_full(writer) {
            self.stall_for_flush()?;
            self.rotate(writer)?;
        }
        self.halt_on(writer.log.append(batch, self.counters()))?;
        self.halt_on(
            writer.memtable.apply(batch).map_err(|malformed| Error::invalid(malformed.0)),
        )?;
        // The write has succeeded. If this fails, the next one says so.
        if self.is_full(writer) && self.tree.view().frozen.is_none() {
            let _ = self.rotate(writer);
        }
        Ok(())
    }

    /// Makes all writes so far survive power loss, and lets other writers on meanwhile.
    pub fn sync(&self) -> Result<()> {
        let log = self.lock_writer()?.log.clone();
        // Flushing the log before costs no more than syncing it, and has to be done anyway.
        if self.first_log.load(Acquire) < log.id.number {
            self.flush_frozen()?;
        }
        self.halt_on(log.sync(self.counters()))
    }

    /// Freezes the memtable if it holds anything, so that `flush_frozen` leaves none in memory.
    pub fn freeze(&self, writer: &mut Writer) -> Result<()> {
        if writer.memtable.is_empty() {
            return Ok(());
        }
        self.flush_frozen()?;
        self.rotate(writer)
    }

    /// Freezes a memtable that filled up while the one before was still frozen.
    pub fn freeze_if_full(&self) -> Result<()> {
        let mut writer = self.lock_writer()?;
        if self.is_full(&writer) { self.freeze(&mut writer) } else { Ok(()) }
    }

    pub fn wake_threads(&self) {
        self.threads.get().into_iter().flatten().for_each(Thread::unpark);
    }

    #[inline]
    fn is_full(&self, writer: &Writer) -> bool {
        writer.memtable.bytes() >= self.tree.config.memtable_bytes && !writer.memtable.is_empty()
    }

    #[cold]
    fn stall_for_flush(&self) -> Result<()> {
        if self.tree.view().frozen.is_none() {
            return Ok(());
        }
        let start = Instant::now();
        self.counters().write_stalls.add(1);
        self.flush_frozen()?;
        log::info!("writes stalled for {:?} behind a flush", start.elapsed());
        Ok(())
    }

    /// Starts the next log and memtable. No memtable may be frozen.
    #[cold]
    fn rotate(&self, writer: &mut Writer) -> Result<()> {
        let (dir, id) = (&self.tree.dir, writer.log.id);
        let header = Header {
            id: LogId { number: id.number + 1, ..id },
            previous_bytes: writer.log.bytes(),
        };
        writer.log = Arc::new(self.halt_on(Log::create(&*dir.storage.fs, &dir.path, header))?);
        writer.memtable = self.tree.freeze();
        self.wake_threads();
        Ok(())
    }
}
