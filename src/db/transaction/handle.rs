//! A transaction as its user sees it.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::reader::{ReadLog, Reader};
use crate::base::error::{Error, Result};
use crate::base::sequence::Sequence;
use crate::db::handle::Handle;
use crate::db::keyspace::Keyspace;
use crate::db::read::methods::{Reads, read_methods};
use crate::db::read::state::StoreState;
use crate::db::store::Db;
use crate::db::write::batch::{Target, batch_methods};
use crate::db::write::pending_writes::PendingWrites;
use crate::engine::Validation;
use crate::tree::KeyspaceRef;

/// Reads and writes, in any keyspaces, that take effect as if nothing else ran meanwhile.
///
/// It reads the store as it was at [`Db::begin`], with its own writes on top. Nothing is written
/// and nobody is held up before [`commit`](Self::commit), and dropping it leaves no trace.
/// [`Db::transact`] runs one again until it commits.
///
/// Time stands still within it. If a value that it read has expired by the commit, that is a
/// conflict, as a deletion would be.
///
/// A write that is over a limit makes every later read fail, and the commit too.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let mut txn = db.begin();
/// if !txn.contains("name/ada")? {
///     txn.put("name/ada", "user 1");
/// }
/// db.put("name/ada", "user 2")?;
/// assert!(matches!(txn.commit(), Err(skipstone::Error::Conflict)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "nothing is written until `commit` is called"]
pub struct Transaction {
    state: StoreState,
    pending: PendingWrites,
    read_log: Mutex<ReadLog>,
    default_keyspace: KeyspaceRef,
    registration: Registration,
}

/// The way to one keyspace within a transaction, from [`Transaction::keyspace`].
#[derive(Debug)]
pub struct TransactionKeyspace<'a> {
    transaction: &'a mut Transaction,
    keyspace: &'a KeyspaceRef,
}

/// While this lasts, the store keeps the write sets of the commits after `start`.
struct Registration {
    handle: Arc<Handle>,
    /// `None` once it has ended. A forked child, which cannot commit, takes no lock to get one.
    start: Option<Sequence>,
}

impl Registration {
    fn begin(handle: &Arc<Handle>) -> Self {
        let engine = &handle.engine;
        let mut start = None;
        if !engine.is_forked() {
            start = Some(engine.write_sets().begin(|| engine.versions.last_commit()));
        }
        Self { handle: handle.clone(), start }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(start) = self.start
            && !self.handle.engine.is_forked()
        {
            self.handle.engine.write_sets().end(start);
        }
    }
}

impl Db {
    /// Starts a transaction.
    ///
    /// While it is open it holds what a snapshot does, and the store remembers which keys others
    /// write, in up to [`MAX_HISTORY_BYTES`](crate::MAX_HISTORY_BYTES). Beyond that it can still
    /// read, but gets [`Error::TransactionTooOld`] if it commits a write after any read.
    pub fn begin(&self) -> Transaction {
        // First, so that each commit is either in the state or among the write sets.
        let registration = Registration::begin(&self.default.handle);

        Transaction {
            state: self.default.state(),
            pending: PendingWrites::readable(),
            read_log: Mutex::default(),
            default_keyspace: self.default.id.clone(),
            registration,
        }
    }
}

impl Transaction {
    read_methods!();
    batch_methods!();

    /// The way to read and write `keyspace`.
    pub fn keyspace<'a>(&'a mut self, keyspace: &'a Keyspace) -> TransactionKeyspace<'a> {
        TransactionKeyspace { transaction: self, keyspace: &keyspace.id }
    }

    /// Applies the writes as one batch, or fails with [`Error::Conflict`] and writes nothing.
    ///
    /// It conflicts if anyone has since written a key that it read, present or absent, or a key
    /// within the part of a range that it scanned. A bulk load counts as writing every key from
    /// its first to its last. A transaction that has only read always commits.
    pub fn commit(mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }

        let outcome = self.validate_and_write();
        if matches!(outcome, Err(Error::Conflict)) {
            self.registration.handle.engine.counters().conflicts.add(1);
        }
        outcome
    }

    /// Commits, and returns once all writes so far survive power loss. Concurrent callers share
    /// one sync of the log.
    pub fn commit_sync(self) -> Result<()> {
        let handle = self.registration.handle.clone();
        self.commit()?;
        if handle.engine.is_read_only() { Ok(()) } else { handle.engine.sync() }
    }

    fn validate_and_write(&mut self) -> Result<()> {
        let engine = &self.registration.handle.engine;
        self.pending.check()?;
        engine.check_writable()?;
        let start = self.registration.start.ok_or(Error::Forked)?;

        let reads = &self.read_log.get_mut().reads;
        let first_expiry = reads.first_expiry();
        let mut validation =
            Validation::new(engine.write_sets(), reads, start, self.state.sequence());
        validation.check_early()?;

        // From here on nothing waits, and neither a writer nor expiry comes in between.
        let mut writer = engine.begin_write(self.pending.size())?;
        validation.check_finally()?;
        let hold = first_expiry.map(|_| engine.clock().hold(None));
        if let (Some(expiry), Some(hold)) = (first_expiry, &hold)
            && expiry <= hold.time
        {
            return Err(Error::Conflict);
        }

        // If no other transaction is open, this one's own writes need not be recorded.
        self.registration.start = None;
        engine.write_sets().end(start);
        self.pending.commit(&mut writer)
    }

    fn reads(&self) -> impl Reads {
        self.reader(&self.default_keyspace)
    }

    fn reader<'a>(&'a self, keyspace: &'a KeyspaceRef) -> Reader<'a> {
        Reader { state: &self.state, pending: &self.pending, log: &self.read_log, keyspace }
    }

    fn target(&mut self) -> Target<'_> {
        Target { writes: &mut self.pending, keyspace: None }
    }
}

impl TransactionKeyspace<'_> {
    read_methods!();
    batch_methods!();

    fn reads(&self) -> impl Reads {
        self.transaction.reader(self.keyspace)
    }

    fn target(&mut self) -> Target<'_> {
        Target { writes: &mut self.transaction.pending, keyspace: Some(self.keyspace) }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("writes", &self.pending.len()).finish_non_exhaustive()
    }
}
