//! The path of a write: into the log, then the memtable, and on to the next of each when full.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::core::{Engine, WriterState};
use super::health::Work;
use super::lease::Lease;
use crate::base::clock::{ClockHold, micros};
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::events::Deferral;
use crate::base::writes::{self, Batch, DEFAULT_KEYSPACE, DetachedValue, MAX_WRITE_OVERHEAD};
use crate::tree::KeyspaceRef;
use crate::wal::{Log, LogId};

/// Waiting for another writer is a stall only if it takes far longer than any write does.
const MIN_LOCK_STALL: Duration = Duration::from_millis(2);
/// The memory for a batch of this size is asked for first, so that a lack of it is an error.
const LARGE_BATCH_BYTES: usize = 1 << 20;

/// What a commit needs room for.
#[derive(Clone, Copy)]
pub struct WriteSize {
    pub bytes: usize,
    pub writes: usize,
    /// Deletions are taken on a disk that is too full for anything else.
    pub only_deletes: bool,
}

impl WriteSize {
    /// On disk it is once in the log, and once in a table.
    #[inline]
    fn disk_bytes(self) -> u64 {
        2 * (self.bytes + self.writes * MAX_WRITE_OVERHEAD) as u64
    }
}

/// What a single write does to its key.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    Put { value: &'a [u8], ttl: Option<Duration> },
    Delete,
}

impl<'a> Change<'a> {
    #[inline]
    pub fn value(self) -> &'a [u8] {
        match self {
            Self::Put { value, .. } => value,
            Self::Delete => &[],
        }
    }

    #[inline]
    pub fn size(self, key: &[u8]) -> WriteSize {
        let bytes = 3 + key.len() + self.value().len();
        WriteSize { bytes, writes: 1, only_deletes: matches!(self, Self::Delete) }
    }
}

/// The right to write. No other write comes in while it is held.
pub struct Writer<'a> {
    pub(super) engine: &'a Engine,
    pub(super) writer: MutexGuard<'a, WriterState>,
    /// Last, so that the logger runs after the lock is released.
    pub(super) _deferral: Deferral,
}

/// Other threads' writes wait until this drops or runs out, and so does expiry.
pub struct PriorityLease<'a> {
    _hold: ClockHold<'a>,
    lease: Lease<'a>,
}

impl PriorityLease<'_> {
    /// How long ago it ran out.
    pub fn overrun(&self) -> Duration {
        self.lease.deadline.elapsed()
    }
}

impl Engine {
    #[inline]
    pub fn lock_writer(&self) -> Result<Writer<'_>> {
        self.check_writable()?;
        let _deferral = Deferral::begin();
        let writer = self.writer.try_lock().filter(|_| !self.leases.is_granted());
        let writer = writer.unwrap_or_else(|| self.wait_to_write());
        self.check_writable().map(|()| Writer { engine: self, writer, _deferral })
    }

    #[inline]
    pub fn begin_write(&self, size: WriteSize) -> Result<Writer<'_>> {
        let writer = self.lock_writer()?;
        if writer.is_admitted(size) { Ok(writer) } else { self.admit(writer, size) }
    }

    pub fn admit<'a>(&self, mut writer: Writer<'a>, size: WriteSize) -> Result<Writer<'a>> {
        writer.prepare(size).map_err(|error| writer.fail(error))?;
        Ok(writer)
    }

    pub fn take_lease(&self, length: Duration) -> Result<PriorityLease<'_>> {
        self.check_writable()?;
        let lease = self.leases.take(length);
        // A write that was already under way must be over.
        drop(self.writer.lock());
        Ok(PriorityLease { _hold: self.clock().hold(Some(lease.deadline)), lease })
    }

    /// Makes all writes so far survive power loss, and lets other writers on meanwhile.
    pub fn sync(&self) -> Result<()> {
        self.check_writable()?;
        let _deferral = Deferral::begin();
        self.sync_logs()
    }

    /// Logs are synced oldest first, so that no mark vouches for more than is safe.
    pub(super) fn sync_logs(&self) -> Result<()> {
        let logs = self.logs()?.open_logs();
        if logs.iter().all(Option::is_none) && !self.is_unwritten_older_store() {
            // What was recovered is safe only in a table.
            self.flush_frozen()?;
        }
        let synced = logs.iter().flatten().try_for_each(|log| log.sync(self.counters()));
        synced
            .and_then(|()| self.check_custody())
            .map_err(|error| self.condition.fail(Work::Write, error))
    }

    pub(super) fn ready_log(&self, log: Log) -> Arc<Log> {
        Arc::new(log.with_default_keyspace(self.versions.version().default_record().encode()))
    }

    /// Whether the frozen memtable is there only so that its flush will upgrade the store.
    fn is_unwritten_older_store(&self) -> bool {
        self.versions.needs_upgrade() && self.versions.view().unflushed_bytes() == 0
    }

    /// Fails if someone has removed or replaced the store's files.
    pub(super) fn check_custody(&self) -> Result<()> {
        self.versions.dir.change(|_| self.logs()?.check_presence())
    }

    #[inline(never)]
    fn wait_to_write(&self) -> MutexGuard<'_, WriterState> {
        let start = Instant::now();
        let mut writer = self.writer.lock();
        if self.leases.is_granted() {
            drop(writer);
            let _right_of_way = self.leases.wait_to_write();
            writer = self.writer.lock();
        }
        if start.elapsed() >= MIN_LOCK_STALL {
            self.count_stall(start, "another writer");
        }
        writer
    }
}

impl Writer<'_> {
    pub fn now(&self) -> Time {
        self.engine.clock().now()
    }

    #[inline]
    pub fn is_admitted(&self, size: WriteSize) -> bool {
        size.bytes == 0 || size.disk_bytes() <= self.writer.credit_bytes && !self.is_full()
    }

    /// Commits one write that is within the limits.
    #[inline]
    pub fn commit_one(
        &mut self,
        keyspace: &KeyspaceRef,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<()> {
        let (mut encoded, mut keyspaces) = (std::mem::take(&mut self.writer.buffer), &[][..]);
        encoded.clear();
        if keyspace.id != DEFAULT_KEYSPACE {
            writes::encode_keyspace(&mut encoded, keyspace.id);
            keyspaces = std::slice::from_ref(keyspace);
        }
        match change {
            Change::Put { value, ttl } => {
                let expiry = ttl.map(|ttl| self.now().saturating_add(micros(ttl)));
                writes::encode_put(&mut encoded, key, value.len(), expiry);
            }
            Change::Delete => writes::encode_delete(&mut encoded, key),
        }
        let detached = &[DetachedValue { offset: encoded.len(), value: change.value() }];
        let batch = Batch { encoded: &encoded, detached, deletes_ranges: false };
        let committed = self.commit(batch, keyspaces, change.size(key));
        self.writer.buffer = encoded;
        committed
    }

    /// After a shortage, or for a keyspace that is gone, nothing has been written.
    #[inline]
    pub fn commit(
        &mut self,
        batch: Batch<'_>,
        keyspaces: &[KeyspaceRef],
        size: WriteSize,
    ) -> Result<()> {
        let engine = self.engine;
        if size.bytes == 0 {
            return Ok(());
        }
        for keyspace in keyspaces {
            self.declare(keyspace)?;
        }
        let sequence = self.writer.memtable.sequence().next();
        let appended = self.log()?.append(sequence, batch, engine.counters());
        appended.map_err(|error| self.fail(error))?;
        engine.written_bytes.store(engine.written_bytes.load(Relaxed) + size.bytes as u64, Relaxed);
        self.writer.memtable.apply(batch, sequence);
        engine.write_sets.record_batch(sequence, batch);
        self.writer.credit_bytes = self.writer.credit_bytes.saturating_sub(size.disk_bytes());
        // The write has succeeded. If this fails, the next one says so.
        if self.is_full() && !engine.is_flush_behind() {
            let _ = self.rotate().map_err(|error| self.fail(error));
        }
        engine.nudge();
        Ok(())
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        let memtable = &self.writer.memtable;
        memtable.bytes() >= self.engine.versions.config.memtable_bytes && !memtable.is_empty()
    }

    /// Sees to it that there is room on the disk, a log, and room in memory.
    #[cold]
    fn prepare(&mut self, batch: WriteSize) -> Result<()> {
        let (bytes, cost) = (batch.bytes, batch.disk_bytes());
        if cost > self.writer.credit_bytes {
            if self.writer.log.is_none() {
                self.engine.prepare_to_write()?;
            }
            self.make_room(cost, batch.only_deletes)?;
            self.start_log()?;
            self.engine.check_custody()?;
        }
        self.make_way(bytes)?;
        if bytes >= LARGE_BATCH_BYTES {
            self.writer.memtable.reserve(bytes, batch.writes)?;
        }
        self.engine.condition.clear(Work::Write);
        Ok(())
    }

    /// Takes note of a failure. The next write then checks everything afresh.
    #[cold]
    pub(super) fn fail(&mut self, error: Error) -> Error {
        self.writer.credit_bytes = 0;
        self.engine.condition.fail(Work::Write, error)
    }

    /// Checks that the keyspace is there, and names it in the log for the sake of a repair.
    #[inline]
    fn declare(&mut self, keyspace: &KeyspaceRef) -> Result<()> {
        let view = self.engine.versions.view();
        let tree = view.version.tree(keyspace)?;
        if self.writer.declared.get(keyspace.slot) != Some(&keyspace.id) {
            let noted =
                self.log()?.note_keyspace(&tree.keyspace.record.encode(), self.engine.counters());
            noted.map_err(|error| self.fail(error))?;
            let declared = &mut self.writer.declared;
            declared.resize(declared.len().max(keyspace.slot + 1), DEFAULT_KEYSPACE);
            declared[keyspace.slot] = keyspace.id;
        }
        Ok(())
    }

    #[inline]
    fn log(&self) -> Result<&Arc<Log>> {
        self.writer.log.as_ref().ok_or(Error::Closed)
    }

    /// Opening a store needs no room and changes no version, because this waits for a write.
    pub(super) fn start_log(&mut self) -> Result<()> {
        let (engine, dir) = (self.engine, &self.engine.versions.dir);
        if self.writer.log.is_some() {
            return Ok(());
        }
        engine.prepare_to_write()?;
        // Flushing what was recovered starts a log.
        engine.flush_frozen()?;
        let start = engine.logs()?.start;
        if engine.logs()?.current.is_none() {
            let id = LogId { store: dir.store_id, number: start.log };
            let log = dir.change(|files| Log::resume(files, id, start.sealed_bytes))?;
            engine.logs()?.push(engine.ready_log(log));
        }
        self.writer.log = engine.logs()?.current.clone();
        Ok(())
    }

    /// Starts the next log and memtable. No memtable may be frozen.
    #[cold]
    pub(super) fn rotate(&mut self) -> Result<()> {
        self.start_log()?;
        let (engine, dir) = (self.engine, &self.engine.versions.dir);
        let header = engine.logs()?.next_header(dir);
        let log = engine.ready_log(dir.change(|files| Log::create(files, header))?);
        engine.logs()?.push(log.clone());
        self.writer.log = Some(log);
        self.writer.declared.clear();
        self.writer.memtable = engine.versions.freeze();
        engine.wake_flusher();
        Ok(())
    }
}
