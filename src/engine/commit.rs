//! The path of a write: into the log, then the memtable, and on to the next of each when full.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::core::{Engine, Writer};
use super::health::Work;
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::events::Deferral;
use crate::base::writes::{self, DEFAULT_KEYSPACE, Encoded, MAX_WRITE_OVERHEAD};
use crate::tree::KeyspaceRef;
use crate::wal::{Log, LogId};

/// Waiting for another writer is a stall only if it takes far longer than any write does.
const MIN_LOCK_STALL: Duration = Duration::from_millis(2);
/// The memory for a batch of this size is asked for first, so that a lack of it is an error.
const LARGE_BATCH_BYTES: usize = 1 << 20;

/// Writes that are within the limits.
pub struct Batch<'a> {
    pub encoded: Encoded<'a>,
    pub writes: usize,
    /// Those that it writes to, but for the default one.
    pub keyspaces: &'a [KeyspaceRef],
    /// Deletions are taken on a disk that is too full for anything else.
    pub only_deletes: bool,
}

/// The right to write. No other write comes in while it is held.
pub struct Writing<'a> {
    pub(super) engine: &'a Engine,
    pub(super) writer: MutexGuard<'a, Writer>,
    /// Last, so that the logger runs after the lock is released.
    pub(super) _deferral: Deferral,
}

/// A transaction's turn, which ends when this drops.
pub struct Turn<'a>(&'a Engine, u64);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.writer.lock().turns.leave(self.1);
        self.0.turn_ended.notify_all();
    }
}

impl Engine {
    #[inline]
    pub fn lock_writer(&self) -> Result<Writing<'_>> {
        self.check_writable()?;
        let _deferral = Deferral::begin();
        let writer = self.writer.try_lock().filter(|writer| writer.turns.is_empty());
        let writer = writer.unwrap_or_else(|| self.wait_to_write());
        self.check_writable().map(|()| Writing { engine: self, writer, _deferral })
    }

    /// Holds up other threads' writes, from the caller's turn on and for `lease` at most.
    pub fn take_turn(&self, lease: Duration) -> Result<Turn<'_>> {
        self.check_writable()?;
        let turn = Turn(self, self.writer.lock().turns.join(lease));
        self.lock_writer().map(|_| turn)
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
        if logs.iter().all(Option::is_none) {
            // What was recovered is safe only in a table.
            self.flush_frozen()?;
        }
        let synced = logs.iter().flatten().try_for_each(|log| log.sync(self.counters()));
        synced
            .and_then(|()| self.check_custody())
            .map_err(|error| self.condition.fail(Work::Write, error))
    }

    /// Fails if someone has removed or replaced the store's files.
    pub(super) fn check_custody(&self) -> Result<()> {
        self.versions.dir.change(|_| self.logs()?.check_presence())
    }

    #[inline(never)]
    fn wait_to_write(&self) -> MutexGuard<'_, Writer> {
        let (start, mut writer) = (Instant::now(), self.writer.lock());
        while let Some(end) = writer.turns.wait_until() {
            self.turn_ended.wait_until(&mut writer, end);
        }
        if start.elapsed() >= MIN_LOCK_STALL {
            self.count_stall(start, "another writer");
        }
        writer
    }
}

impl Writing<'_> {
    /// Commits one put, or with no value one deletion, that is within the limits.
    #[inline]
    pub fn commit_one(
        &mut self,
        keyspace: &KeyspaceRef,
        key: &[u8],
        value: Option<&[u8]>,
        expiry: Option<Time>,
    ) -> Result<()> {
        let (mut head, mut keyspaces) = (std::mem::take(&mut self.writer.buffer), &[][..]);
        head.clear();
        if keyspace.id != DEFAULT_KEYSPACE {
            writes::encode_keyspace(&mut head, keyspace.id);
            keyspaces = std::slice::from_ref(keyspace);
        }
        match value {
            Some(value) => writes::encode_put(&mut head, key, value.len(), expiry),
            None => writes::encode_delete(&mut head, key),
        }
        let encoded = [&head[..], value.unwrap_or_default()];
        let committed =
            self.commit(&Batch { encoded, writes: 1, keyspaces, only_deletes: value.is_none() });
        self.writer.buffer = head;
        committed
    }

    /// After a shortage, or for a keyspace that is gone, nothing has been written.
    #[inline]
    pub fn commit(&mut self, batch: &Batch<'_>) -> Result<()> {
        let (engine, bytes) = (self.engine, batch.encoded[0].len() + batch.encoded[1].len());
        if bytes == 0 {
            return Ok(());
        }
        // On disk once in the log, and once in a table.
        let cost = 2 * (bytes + batch.writes * MAX_WRITE_OVERHEAD) as u64;
        if cost > self.writer.credit_bytes || self.is_full() {
            self.prepare(batch, bytes, cost).map_err(|error| self.fail(error))?;
        }
        for keyspace in batch.keyspaces {
            self.declare(keyspace)?;
        }
        let appended = self.log()?.append(batch.encoded, engine.counters());
        appended.map_err(|error| self.fail(error))?;
        engine.written_bytes.store(engine.written_bytes.load(Relaxed) + bytes as u64, Relaxed);
        let applied = self.writer.memtable.apply(batch.encoded);
        applied
            .map_err(|malformed| self.fail(malformed.at(engine.versions.dir.storage.path(), 0)))?;
        engine.history.record(batch.encoded, || self.writer.memtable.sequence());
        self.writer.credit_bytes = self.writer.credit_bytes.saturating_sub(cost);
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
    fn prepare(&mut self, batch: &Batch<'_>, bytes: usize, cost: u64) -> Result<()> {
        if cost > self.writer.credit_bytes {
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
        // Flushing what was recovered starts a log.
        engine.flush_frozen()?;
        if engine.versions.is_of_older_format() {
            engine.versions.install(None, |_| Ok(()))?;
        }
        let start = engine.logs()?.start;
        if engine.logs()?.current.is_none() {
            let id = LogId { store: dir.store_id, number: start.log };
            let log = dir.change(|files| Log::resume(files, id, start.sealed_bytes))?;
            engine.logs()?.push(Arc::new(log));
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
        let log = Arc::new(dir.change(|files| Log::create(files, header))?);
        engine.logs()?.push(log.clone());
        self.writer.log = Some(log);
        self.writer.declared.clear();
        self.writer.memtable = engine.versions.freeze();
        engine.wake_flusher();
        Ok(())
    }
}
