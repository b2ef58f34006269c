//! The right to commit, and the two kinds of commit.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::change::{Change, WriteSize};
use super::logs::Logs;
use crate::base::clock::micros;
use crate::base::entry::Time;
use crate::base::error::{Error, Result};
use crate::base::events::QuietGuard;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::{self, Batch, DEFAULT_KEYSPACE, DetachedValue, KeyspaceId};
use crate::engine::conflicts::WriteSets;
use crate::engine::health::{HealthMonitor, Work};
use crate::engine::workers::Workers;
use crate::memtable::Memtable;
use crate::tree::KeyspaceRef;
use crate::version::{Edit, VersionSet};
use crate::wal::Log;

/// What a commit reaches. Each part has its own lock, or needs none.
pub struct CommitTargets {
    pub versions: Arc<VersionSet>,
    pub health: Arc<HealthMonitor>,
    pub workers: Arc<Workers>,
    pub logs: Logs,
    pub write_sets: WriteSets,
    /// That of this store's keyspace handles.
    pub opening: u64,
    /// What has been committed since the store was opened. Only a `Writer` changes it.
    pub written_bytes: AtomicU64,
}

/// What the writers' lock guards.
pub struct WriterState {
    last_commit: Sequence,
    /// The active memtable, and from the first write on its log.
    memtable: Arc<Memtable>,
    log: Option<Arc<Log>>,
    allowance: Allowance,
    /// By slot, the keyspaces that the log has named, and that have not changed since. Every
    /// log names the default one.
    declared: Vec<Option<KeyspaceId>>,
    /// Where a single write is encoded.
    buffer: Vec<u8>,
}

/// What may be committed before a write has to go through admission again.
#[derive(Default)]
pub struct Allowance {
    pub disk_bytes: u64,
    /// The size that the memtable may reach.
    pub memtable_bytes: usize,
    /// While writes are slowed down, when the next allowance is due.
    pub next_due: Option<Instant>,
}

impl WriterState {
    pub fn new(versions: &VersionSet) -> Self {
        Self {
            last_commit: versions.last_commit(),
            memtable: versions.view().active.clone(),
            log: None,
            allowance: Allowance::default(),
            declared: vec![Some(DEFAULT_KEYSPACE)],
            buffer: Vec::new(),
        }
    }
}

/// The guard of the writers' lock. No other commit comes in while this is held.
pub struct Writer<'a> {
    pub(super) targets: &'a CommitTargets,
    pub(super) state: QuietGuard<'a, WriterState>,
}

/// Committing.
impl Writer<'_> {
    /// Whether the present allowance covers a write of this size.
    #[inline]
    pub fn is_admitted(&self, size: WriteSize) -> bool {
        let allowance = &self.state.allowance;
        let has_disk_space = size.disk_bytes() <= allowance.disk_bytes;
        let has_memory = self.state.memtable.bytes() + size.bytes < allowance.memtable_bytes;
        has_disk_space && has_memory || size.bytes == 0
    }

    pub fn now(&self) -> Time {
        self.targets.versions.config.clock.now()
    }

    /// Commits one write that is within the limits, and has been admitted.
    #[inline]
    pub fn commit_one(
        &mut self,
        keyspace: &KeyspaceRef,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<()> {
        self.declare(keyspace)?;

        let mut encoded = std::mem::take(&mut self.state.buffer);
        encoded.clear();
        if keyspace.id != DEFAULT_KEYSPACE {
            writes::encode_keyspace(&mut encoded, keyspace.id);
        }
        match change {
            Change::Put { value, ttl } => {
                // A time to live starts here, and so loses nothing to the wait for the lock.
                let expiry = ttl.map(|ttl| self.now().saturating_add(micros(ttl)));
                writes::encode_put(&mut encoded, key, value.len(), expiry);
            }
            Change::Delete => writes::encode_delete(&mut encoded, key),
        }

        // The value is not copied into the buffer, but written from where the caller has it.
        let detached = &[DetachedValue { offset: encoded.len(), value: change.value() }];
        let batch = Batch { encoded: &encoded, detached, deletes_ranges: false };
        let outcome = self.log_and_apply(batch, change.size(key));
        self.state.buffer = encoded;
        outcome
    }

    /// Commits a batch that has been admitted. It writes to the default keyspace and to those that
    /// are `named`. After a shortage, or if one of those is gone, nothing has been written.
    pub fn commit(
        &mut self,
        batch: Batch<'_>,
        named: &[KeyspaceRef],
        size: WriteSize,
    ) -> Result<()> {
        if size.bytes == 0 {
            return Ok(());
        }

        for keyspace in named {
            self.declare(keyspace)?;
        }
        self.log_and_apply(batch, size)
    }

    #[inline(always)]
    fn log_and_apply(&mut self, batch: Batch<'_>, size: WriteSize) -> Result<()> {
        let targets = self.targets;
        let sequence = self.state.last_commit.next();

        let counters = targets.versions.dir.storage.local_counters();
        let appended = self.log()?.append(sequence, batch, counters);
        appended.map_err(|error| self.fail(error))?;

        self.state.last_commit = sequence;
        self.state.memtable.apply(batch, sequence);
        targets.write_sets.record_batch(sequence, batch);

        let allowance = &mut self.state.allowance;
        allowance.disk_bytes = allowance.disk_bytes.saturating_sub(size.disk_bytes());
        self.count_written(size.bytes as u64);

        if self.is_memtable_full() {
            // The write has succeeded. If this fails, the next one says so.
            let _ = self.freeze();
        }
        Ok(())
    }

    /// Commits `edit`, which changes at most the keys of `range` in `keyspace`.
    ///
    /// Earlier commits are made durable first, so that a crash leaves a prefix of the history.
    pub fn commit_edit(
        &mut self,
        edit: Edit,
        keyspace: KeyspaceId,
        range: &KeyRange,
    ) -> Result<()> {
        let targets = self.targets;
        let sequence = self.state.last_commit.next();
        targets.logs.sync().map_err(|error| self.fail(error))?;

        self.state.memtable.note_bulk_load(keyspace, range, sequence);
        let committed = targets.versions.commit(vec![edit, Edit::Commit(sequence)]);
        committed.map_err(|error| self.fail(error))?;

        self.state.last_commit = sequence;
        targets.write_sets.record_range(sequence, keyspace, range);
        Ok(())
    }

    /// Must be told before a keyspace is dropped, or gets other settings.
    pub fn undeclare(&mut self, keyspace: &KeyspaceRef) {
        if let Some(declared) = self.state.declared.get_mut(keyspace.slot) {
            *declared = None;
        }
    }

    /// Adds to what the write rate is measured by.
    #[inline]
    pub fn count_written(&self, bytes: u64) {
        let written_bytes = &self.targets.written_bytes;
        written_bytes.store(written_bytes.load(Relaxed) + bytes, Relaxed);
        self.targets.workers.note_activity();
    }

    /// Takes note of a failure. The next write then checks everything afresh.
    #[cold]
    pub fn fail(&mut self, error: Error) -> Error {
        self.state.allowance.disk_bytes = 0;
        self.targets.health.fail(Work::Write, error)
    }

    /// Fails unless the keyspace is there. The log names it once, for the sake of a repair.
    #[inline]
    fn declare(&mut self, keyspace: &KeyspaceRef) -> Result<()> {
        let is_declared = self.state.declared.get(keyspace.slot) == Some(&Some(keyspace.id));
        if is_declared && keyspace.opening == self.targets.opening {
            return Ok(());
        }
        self.declare_in_log(keyspace)
    }

    #[cold]
    fn declare_in_log(&mut self, keyspace: &KeyspaceRef) -> Result<()> {
        let versions = &self.targets.versions;
        let record = versions.view().version.tree(keyspace)?.keyspace.record.encode();
        let noted = self.log()?.note_keyspace(&record, versions.dir.storage.local_counters());
        noted.map_err(|error| self.fail(error))?;

        let declared = &mut self.state.declared;
        if declared.len() <= keyspace.slot {
            declared.resize(keyspace.slot + 1, None);
        }
        declared[keyspace.slot] = Some(keyspace.id);
        Ok(())
    }

    #[inline]
    fn log(&self) -> Result<&Arc<Log>> {
        match &self.state.log {
            Some(log) => Ok(log),
            None => Err(Error::Closed),
        }
    }
}

/// Making ready for commits.
impl Writer<'_> {
    pub fn memtable(&self) -> &Memtable {
        &self.state.memtable
    }

    pub fn allowance(&mut self) -> &mut Allowance {
        &mut self.state.allowance
    }

    #[inline]
    pub fn is_memtable_full(&self) -> bool {
        let memtable = &self.state.memtable;
        memtable.bytes() >= self.targets.versions.config.memtable_bytes && !memtable.is_empty()
    }

    pub fn has_log(&self) -> bool {
        self.state.log.is_some()
    }

    /// This waits for the first write, so that opening a store needs no space. What an earlier
    /// process left in the frozen memtable must have been flushed.
    pub fn open_log(&mut self) -> Result<()> {
        if self.state.log.is_none() {
            self.targets.versions.prepare_to_write()?;
            self.state.log = Some(self.targets.logs.resume()?);
        }
        Ok(())
    }

    pub fn close_log(&mut self) {
        self.state.log = None;
        self.targets.logs.close();
    }

    /// Sets the memtable aside for a flush, and starts the next with a log of its own. It does
    /// nothing if the memtable is empty, or the last one is still frozen.
    #[cold]
    pub fn freeze(&mut self) -> Result<()> {
        let targets = self.targets;
        if self.state.memtable.is_empty() || targets.versions.view().frozen.is_some() {
            return Ok(());
        }

        let next_log = self.open_log().and_then(|()| targets.logs.create_next());
        let next_log = next_log.map_err(|error| self.fail(error))?;
        targets.logs.switch_to(next_log.clone());

        self.state.log = Some(next_log);
        self.state.declared.truncate(1);
        self.state.memtable = targets.versions.freeze();
        // From now on, writes are slowed to the speed of the flush.
        self.state.allowance.memtable_bytes = 0;
        self.state.allowance.next_due = None;

        targets.workers.wake_flusher();
        Ok(())
    }
}
